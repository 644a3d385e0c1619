"""Render a template into one self-contained page. Everything but `Markup` is escaped."""

from base64 import b64encode
from contextlib import suppress
from datetime import datetime
from functools import cache
from hashlib import sha256
from pathlib import Path

import jinja2
from jinja2.bccache import Bucket
from markupsafe import Markup

from rotorwatch.domain.time import spoken, to_datetime
from rotorwatch.reports import links
from rotorwatch.reports.charts.axes import figure

REFRESH_HEADER = "Rotorwatch-Refresh"
"""Sent by page.js, which then uses only the parts that are marked `data-live`."""
_TEMPLATES = Path(__file__).parent / "templates"
_BYTECODE = Path(__file__).parent / "__pycache__"


def render(template: str, **context: object) -> str:
    """Templates extend base.html, and fill its blocks `title` and `content`."""
    return _environment().get_template(template).render(context)


def date(when: float | datetime) -> str:
    at = when if isinstance(when, datetime) else to_datetime(when)
    return f"{at.day} {at:%b %Y}"


def moment(when: float | datetime) -> str:
    at = when if isinstance(when, datetime) else to_datetime(when)
    return f"{date(at)} {at:%H:%M}"


def words(name: str) -> str:
    """`gearbox_bearing` as "Gearbox bearing"."""
    return name[:1].upper() + name[1:].replace("_", " ")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _read(name: str) -> str:
    return (_TEMPLATES / name).read_text("utf-8")


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """Kept beside Python's own bytecode, if that can be written. Compiling them takes 0.1 s."""

    def get_source_checksum(self, source: str) -> str:
        """Jinja notices a changed template, but not a change of its options here, or of itself."""
        versions = [Path(file).stat().st_mtime_ns for file in (__file__, jinja2.__file__)]
        return super().get_source_checksum(f"{versions}{source}")

    def load_bytecode(self, bucket: Bucket) -> None:
        """A file that is damaged is compiled anew."""
        with suppress(Exception):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        bytecode_cache=_CompiledTemplates(str(_BYTECODE)),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    # The licence asks to go with every copy, and a page is one.
    chart_script = f"/*\n{_read('uplot/LICENSE')}*/\n{_read('uplot/uPlot.iife.min.js')}{_read('signals.js')}"
    scripts = {"script": _read("page.js"), "chart_script": chart_script}
    hashes = (b64encode(sha256(script.encode()).digest()).decode() for script in scripts.values())
    environment.globals.update(
        {name: Markup(script) for name, script in scripts.items()},
        style=Markup(_read("page.css")),
        chart_style=Markup(_read("uplot/uPlot.min.css")),
        script_hashes=Markup(" ".join(f"'sha256-{one}'" for one in hashes)),
        alarm_link=links.alarm,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters.update(
        date=date, moment=moment, words=words, counted=counted, figure=figure, spoken=spoken
    )
    return environment
