"""Lines, dots, bars, box plots and line segments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import isfinite
from typing import Literal

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from rotorwatch.domain.arrays import Floats
from rotorwatch.reports.charts.axes import Axis, Ruler, figure
from rotorwatch.reports.charts.frame import Band, Limit, frame, key_entry

Style = Literal["line", "dashed", "dots", "marked"]
_COLOURS = 6
_PLAIN = Axis()


@dataclass(frozen=True)
class Series:
    """NaN breaks a line. `tone` is c0 to c5, grey or a state; by default each series takes the next."""

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Style = "line"
    tone: str = ""


def plot(
    title: str,
    series: Sequence[Series],
    x: Axis = _PLAIN,
    y: Axis = _PLAIN,
    *,
    bands: Sequence[Band] = (),
    limits: Sequence[Limit] = (),
    note: str = "",
    height: int = 170,
) -> Markup:
    along = x.fit(*(one.x for one in series))
    up = y.fit(*(one.y for one in series), [limit.value for limit in limits])
    marks, key = [], []
    for at, one in enumerate(series):
        tone = escape(one.tone or f"c{at % _COLOURS}")
        points = along.grid(one.x), up.grid(one.y)
        path = _path(*points, joined=one.style != "dots")
        # Dots on the edge may overhang the frame, unless something lies beyond it and must be cut off.
        beyond = " beyond" if along.exceeded_by(points[0]) or up.exceeded_by(points[1]) else ""
        marks.append(f'<path class="{one.style} {tone}{beyond}" data-name="{escape(one.label)}" d="{path}"/>')
        if one.style == "marked":
            marks.append(f'<path class="dots {tone}" d="{_path(*points, joined=False)}"/>')
        key.append(key_entry(one.label, f"{one.style} {tone}"))
    keyed = "".join(key) if len(series) > 1 else ""
    return frame(
        title, along, up, "".join(marks), key=keyed, note=note, height=height, bands=bands, limits=limits
    )


def bars(title: str, values: Mapping[str, float], x: Axis = _PLAIN, *, note: str = "") -> Markup:
    """A horizontal bar for each name."""
    along, down = x.fit(list(values.values()), 0), Axis(names=list(values)).fit()
    marks = (
        _box(along, down, (0, value), (row - 0.35, row + 0.35), "c0", f"{name}: {figure(value)} {x.unit}")
        for row, (name, value) in enumerate(values.items())
    )
    return frame(title, along, down, "".join(marks), note=note)


def columns(
    title: str,
    names: Sequence[str],
    stacks: Mapping[str, ArrayLike],
    y: Axis = _PLAIN,
    *,
    along: str = "",
    tones: Sequence[str] = (),
    note: str = "",
    height: int = 170,
) -> Markup:
    """An upright bar for each name, stacked from a part of each of `stacks`. Negative parts hang below."""
    parts = np.nan_to_num(
        np.array(list(stacks.values()), float).reshape(len(stacks), len(names)), posinf=0, neginf=0
    )
    ends = np.where(parts >= 0, np.maximum(parts, 0).cumsum(0), np.minimum(parts, 0).cumsum(0))
    across, up = Axis(along, names=names).fit(), y.fit(ends, 0)
    marks, key = [], []
    for layer, label in enumerate(stacks):
        tone = tones[layer] if tones else f"c{layer % _COLOURS}"
        key.append(key_entry(label, f"block {tone}"))
        for at in np.flatnonzero(parts[layer]).tolist():
            part, end = parts[layer, at], ends[layer, at]
            tip = f"{names[at]}\n{label}: {figure(part)} {y.unit}"
            marks.append(_box(across, up, (at - 0.38, at + 0.38), (end - part, end), tone, tip))
    keyed = "".join(key) if len(stacks) > 1 else ""
    return frame(title, across, up, "".join(marks), key=keyed, note=note, height=height)


def boxes(title: str, samples: Mapping[str, ArrayLike], x: Axis = _PLAIN, *, note: str = "") -> Markup:
    """A horizontal box of the quartiles for each name, with whiskers to the 5th and 95th percentiles."""
    numbers = [np.ravel(np.asarray(sample, float)) for sample in samples.values()]
    spreads = {
        row: np.percentile(sample[np.isfinite(sample)], [5, 25, 50, 75, 95])
        for row, sample in enumerate(numbers)
        if np.isfinite(sample).any()
    }
    along, down = x.fit(*spreads.values()), Axis(names=list(samples)).fit()
    marks = []
    for row, spread in spreads.items():
        low, first, middle, third, high = spread
        texts = [figure(value) for value in spread]
        tip = (
            f"{down.axis.names[row]}\nmedian {texts[2]} {x.unit}\n"
            f"quartiles {texts[1]} to {texts[3]}\n5-95 %: {texts[0]} to {texts[4]}"
        )
        marks.append(_strokes(along, down, [(low, row, high, row)], "grey"))
        marks.append(_box(along, down, (first, third), (row - 0.32, row + 0.32), "c3", tip))
        marks.append(_strokes(along, down, [(middle, row - 0.32, middle, row + 0.32)], "ink"))
    explained = f"{note} Boxes span the quartiles, whiskers the 5th to 95th percentile.".strip()
    return frame(title, along, down, "".join(marks), note=explained)


def segments(
    title: str,
    groups: Mapping[str, ArrayLike],
    x: Axis = _PLAIN,
    y: Axis = _PLAIN,
    *,
    limits: Sequence[Limit] = (),
    note: str = "",
    height: int = 240,
) -> Markup:
    """Straight lines, each a row x0, y0, x1, y1, in a colour per group. Named rows count from the top."""
    lines = {label: np.asarray(group, float).reshape(-1, 4) for label, group in groups.items()}
    along = x.fit(*(group[:, ::2] for group in lines.values()))
    up = y.fit(*(group[:, 1::2] for group in lines.values()), [limit.value for limit in limits])
    tones = {label: f"c{at % _COLOURS}" for at, label in enumerate(lines)}
    marks = "".join(_strokes(along, up, group, tones[label]) for label, group in lines.items())
    key = "".join(key_entry(label, f"line {tone}") for label, tone in tones.items()) if len(lines) > 1 else ""
    return frame(title, along, up, marks, key=key, note=note, height=height, limits=limits)


def periods(title: str, rows: Mapping[str, Sequence[Band]], x: Axis, *, note: str = "") -> Markup:
    """A timeline for each name. The first line of a band's label is its entry in the key."""
    along, down = replace(x, kind="time").fit(), Axis(names=list(rows)).fit()
    least = (along.high - along.low) / 250
    marks, key = [], {}
    for row, bands in enumerate(rows.values()):
        marks.append(_strokes(along, down, [(along.low, row, along.high, row)], "faint"))
        for band in bands:
            start = min(band.start, along.high - least)
            extent = start, max(band.end, start + least)
            marks.append(_box(along, down, extent, (row - 0.33, row + 0.33), band.tone, band.label))
            key[band.tone] = key_entry(band.label.partition("\n")[0], f"block {band.tone}")
    return frame(title, along, down, "".join(marks), key="".join(key.values()), note=note, row_height=19)


def _path(x: Floats, y: Floats, joined: bool) -> str:
    """Relative moves, which are short. `h0` makes a point visible that no line reaches."""
    known = np.flatnonzero(np.isfinite(x + y))
    if not len(known):
        return ""
    moves = np.column_stack([x[known], y[known]]).astype(int)
    moves[1:] -= moves[:-1]
    starts = [0, *(np.flatnonzero(np.diff(known) > 1) + 1).tolist()] if joined else range(len(known))
    template = "".join("m%d %dh0l" + " %d %d" * (end - at - 1) for at, end in pairwise([*starts, len(known)]))
    return (template % tuple(moves.ravel().tolist())).replace("lm", "m").replace(" -", "-").rstrip("l")


def _strokes(x: Ruler, y: Ruler, lines: ArrayLike, tone: str) -> str:
    ends = np.asarray(lines, float)
    rows = np.column_stack([(x, y)[at % 2].grid(ends[:, at]) for at in range(4)])
    path = "".join("M{:.0f} {:.0f}L{:.0f} {:.0f}".format(*row) for row in rows[np.isfinite(rows).all(1)])
    return f'<path class="line {tone}" d="{path}"/>'


def _box(x: Ruler, y: Ruler, along: tuple[float, float], up: tuple[float, float], tone: str, tip: str) -> str:
    (left, right), (low, high) = x.grid(along).tolist(), y.grid(up).tolist()
    if not isfinite(left + right + low + high):
        return ""
    return (
        f'<path class="block {escape(tone)}" data-tip="{escape(tip.strip())}" '
        f'd="M{left:.0f} {low:.0f}H{right:.0f}V{high:.0f}H{left:.0f}z"/>'
    )
