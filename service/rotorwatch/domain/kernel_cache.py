"""Numba's cache of compiled kernels, made safe for workers that start together or are killed.

Numba gives a kernel's code the next free file name, without a lock, and enters it in the index before it
is written. The index can then point for good at code for other types, or from the release before.
"""

from hashlib import sha256
from typing import Any

import numba
from numba.core.caching import IndexDataCacheFile

_BORROWED = "_data_name", "_save_data", "_load_index", "_save_index"


class _FilePerKey(IndexDataCacheFile):  # type: ignore[misc]
    def save(self, key: Any, data: Any) -> None:
        """Two at once may lose an entry of the index, which only costs a compilation."""
        digest = sha256(f"{numba.__version__} {key!r}".encode()).digest()
        name = self._data_name(int.from_bytes(digest[:8]))
        self._save_data(name, data)
        self._save_index({**self._load_index(), key: name})


def cache_safely(kernel: Any) -> None:
    """A numba that is built differently keeps its own way."""
    files = getattr(getattr(kernel, "_cache", None), "_cache_file", None)
    if type(files) is IndexDataCacheFile and all(hasattr(files, name) for name in _BORROWED):
        files.__class__ = _FilePerKey
