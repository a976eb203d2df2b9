"""The embedded R session: the only place that touches rpy2.

Only rpy2's low-level interface is used. Arguments travel as plain vectors and results come back
serialised, so no converter is consulted or changed.
"""

import functools
import os
import shutil
import threading
import warnings
from collections.abc import Mapping
from importlib import resources
from importlib.util import find_spec
from typing import Any

import numpy as np

from r2mixed.errors import DependencyError, ModelError
from r2mixed.reading.r.objects import RObject
from r2mixed.reading.r.serialised import unserialise

_LOCK = threading.RLock()  # R runs one call at a time
_SCRIPTS = ("fitting.R", "further.R", "peers.R")
_LOADER = """function(source) {
  home <- new.env(parent = asNamespace("stats"))
  eval(parse(text = source, keep.source = FALSE), home)
  home$answer
}"""
_LIBRARY_PATH = "LD_LIBRARY_PATH"
_OTHERWISE = "The native backend and models saved with saveRDS() work without it."


class RFailure(ModelError):
    """An error that R raised."""


def call(function: str, **arguments: Any) -> RObject:
    """The result of a function in this package's R scripts."""
    with _LOCK:
        interface, answer = _session()
        with interface.openrlib.rlock:
            raw = answer(interface.StrSexpVector([function]), _to_r(arguments, interface))
            reply = unserialise(np.asarray(raw).tobytes())
    if reply["error"]:
        raise RFailure(f"R stopped with: {reply['error'].strings[0].strip()}")
    return reply["value"]


def require_lme4() -> None:
    """Raise a `DependencyError` that names what is missing, unless lme4 can be called."""
    if not call("versions", packages=["lme4"]).strings[0]:
        raise DependencyError(
            "R runs, but its package lme4 is not installed. In R, run install.packages('lme4'); "
            f"on Debian or Ubuntu, apt install r-cran-lme4. {_OTHERWISE}"
        )


@functools.cache
def _session() -> tuple[Any, Any]:
    interface = _start()
    folder = resources.files(__package__)
    source = "\n".join(folder.joinpath(name).read_text(encoding="utf-8") for name in _SCRIPTS)
    with interface.openrlib.rlock:
        loader = interface.baseenv["eval"](interface.parse(_LOADER), interface.baseenv)
        return interface, loader(interface.StrSexpVector([source]))


def _start() -> Any:
    no_r = "R was not found. Install it from https://cran.r-project.org, or set R_HOME."
    # On Windows rpy2 also looks in the registry.
    has_r = bool(os.environ.get("R_HOME") or shutil.which("R") or os.name == "nt")
    if find_spec("rpy2") is None:
        cure = "Run pip install 'r2mixed[lme4]'." + f" {no_r}" * (not has_r)
        raise DependencyError(f"Calling R needs rpy2, which is not installed. {cure} {_OTHERWISE}")
    if not has_r:
        raise DependencyError(f"{no_r} {_OTHERWISE}")
    libraries = os.environ.get(_LIBRARY_PATH)
    try:
        with warnings.catch_warnings(action="ignore"):  # of a start outside the main thread
            from rpy2 import rinterface

            rinterface.initr()
    except Exception as problem:  # rpy2 has no error class of its own for this
        raise DependencyError(
            f"rpy2 could not start R ({problem}). Check that R runs and that R_HOME, if set, is "
            "right. An R before 4.5 needs pip install rpy2==3.6.6 rpy2-rinterface==3.6.5. "
            + _OTHERWISE
        ) from problem
    finally:
        # rpy2 exports R's library path. This process no longer reads it, but a worker started
        # later would, and could load the system's libpython in the place of its own.
        os.environ.pop(_LIBRARY_PATH, None)
        if libraries is not None:
            os.environ[_LIBRARY_PATH] = libraries
    return rinterface


def _to_r(value: Any, interface: Any) -> Any:
    """Mappings and tuples become lists, lists become text, and numbers become doubles."""
    if value is None:
        return interface.NULL
    if isinstance(value, interface.Sexp):
        return value
    if isinstance(value, bool):
        return interface.BoolSexpVector([value])
    if isinstance(value, str | list):
        return interface.StrSexpVector([value] if isinstance(value, str) else value)
    if isinstance(value, tuple):
        return interface.ListSexpVector([_to_r(item, interface) for item in value])
    if isinstance(value, Mapping):
        items = _to_r(tuple(value.values()), interface)
        if value:
            items.do_slot_assign("names", interface.StrSexpVector(list(value)))
        return items
    array = np.asarray(value, dtype=float)
    flat = memoryview(array.flatten("F").data)
    doubles = interface.FloatSexpVector
    vector = doubles.from_memoryview(flat) if array.size else doubles([])
    if array.ndim > 1:
        vector.do_slot_assign("dim", interface.IntSexpVector(array.shape))
    return vector
