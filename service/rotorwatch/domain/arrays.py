"""Array types, and statistics that skip missing values without warnings."""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from itertools import pairwise
from math import prod
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Plain: TypeAlias = dict[str, Any]
"""JSON values and numeric arrays, nested in dicts and lists: all that may be stored."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
MAD_TO_SIGMA = 1.4826
_LONGEST_NETWORK = 32


def compiled(function: _Function) -> _Function:
    """Compile a kernel with numba on first use, and cache it on disk."""
    import numba

    from rotorwatch.domain.kernel_cache import cache_safely

    # Inlined into another kernel, it need not count references to the arrays that it is passed.
    kernel = numba.njit(cache=True, forceinline=True, error_model="numpy")(function)
    cache_safely(kernel)
    return cast(_Function, kernel)


def grouped(keys: Ints) -> Iterator[tuple[int, Ints]]:
    """Each distinct key, lowest first, with the positions that hold it in their order."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    starts = np.flatnonzero(np.diff(ordered, prepend=ordered[:1] - 1)).tolist()
    return ((int(ordered[start]), order[start:end]) for start, end in pairwise([*starts, len(keys)]))


def months(seconds: Ints) -> Ints:
    """Calendar months since 1970."""
    return seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)


def mean(values: Floats, axis: int, at_least: int = 1) -> Floats:
    """Mean of the values that are present; NaN where fewer than `at_least` are."""
    return _reduce(_means, values, axis, at_least)


def median(values: Floats, axis: int, at_least: int = 1) -> Floats:
    """Median of the values that are present; NaN where fewer than `at_least` are."""
    long = values.shape[axis] > _LONGEST_NETWORK
    return _reduce(_middles, np.sort(values, axis) if long else values, axis, at_least)


def or_zero(values: Floats) -> Floats:
    """Zero where missing. On small arrays `np.nan_to_num` takes ten times as long."""
    return np.where(np.isnan(values), 0, values)


def spread(values: Floats, axis: int, at_least: int = 1) -> Floats:
    """A standard deviation that outliers do not inflate: the scaled median absolute deviation."""
    centre = np.expand_dims(median(values, axis), axis)
    return MAD_TO_SIGMA * median(np.abs(values - centre), axis, at_least)


# The engine calls these on small arrays many times a window, where NumPy's cost per call would dominate.
_compiled_late = cache(compiled)


def _reduce(kernel: Callable[[Floats, int], Floats], values: Floats, axis: int, at_least: int) -> Floats:
    block, result = _shapes(values.shape, axis)
    plain = np.ascontiguousarray(values, None if values.dtype.kind == "f" else np.float64)
    reduced: Floats = _compiled_late(kernel)(plain.reshape(block), int(at_least) or 1)
    return reduced.reshape(result)


@lru_cache(maxsize=1024)
def _shapes(shape: tuple[int, ...], axis: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    before, after = shape[:axis], shape[axis:][1:]
    return (prod(before), shape[axis], prod(after)), before + after


def _means(block: Floats, at_least: int) -> Floats:
    outer, length, inner = block.shape
    totals, counts = np.zeros((outer, inner)), np.zeros((outer, inner))
    for i in range(outer):
        for j in range(length):
            for k in range(inner):
                if block[i, j, k] == block[i, j, k]:
                    totals[i, k] += block[i, j, k]
                    counts[i, k] += 1
        for k in range(inner):
            totals[i, k] = totals[i, k] / counts[i, k] if counts[i, k] >= at_least else np.nan
    return totals


def _middles(block: Floats, at_least: int) -> Floats:
    """A block that is too long for the sorting network comes sorted."""
    outer, length, inner = block.shape
    ordered, counts = np.empty((length, outer * inner), block.dtype), np.zeros(outer * inner, np.int64)
    for i in range(outer):
        for j in range(length):
            for k in range(inner):
                missing = np.isnan(block[i, j, k])
                ordered[j, i * inner + k] = np.inf if missing else block[i, j, k]
                counts[i * inner + k] += not missing
    # All series are sorted side by side, with no branch for the processor to guess.
    for end in range(length if length <= _LONGEST_NETWORK else 0):
        for j in range(end, 0, -1):
            for at in range(len(counts)):
                low, high = ordered[j - 1, at], ordered[j, at]
                ordered[j - 1, at], ordered[j, at] = min(low, high), max(low, high)
    middles = np.full(len(counts), np.nan, block.dtype)
    for at, count in enumerate(counts):
        if count >= at_least:
            middles[at] = (ordered[(count - 1) // 2, at] + ordered[count // 2, at]) / 2
    return middles
