"""river's linear models, without the half second that its distributions take to import scipy.stats."""

import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

import river

# The standard library's lazy import: whoever does use the distributions still gets them.
if "river.proba" not in sys.modules and (spec := find_spec("river.proba")) and spec.loader:
    spec.loader = LazyLoader(spec.loader)
    sys.modules[spec.name] = vars(river)["proba"] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])

from river import linear_model, optim

__all__ = ["linear_model", "optim"]
