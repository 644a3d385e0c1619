"""river's linear models, without the half second that its distributions take to import scipy.stats."""

from importlib import import_module
from types import ModuleType
from typing import Any

import river


class _Deferred(ModuleType):
    """Stands in for a package until its first use, which is an ordinary import.

    The standard LazyLoader will not do: threads can find its module empty, and a submodule can run twice.
    """

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self.__name__), name)


vars(river).setdefault("proba", _Deferred("river.proba"))

from river import linear_model, optim  # noqa: E402

__all__ = ["linear_model", "optim"]
