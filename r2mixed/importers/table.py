"""The importers, and the way from a path or an object to the one that knows it."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from r2mixed.errors import DataError, ModelError
from r2mixed.importers import lm, mixedlm, ordinal
from r2mixed.importers.glmmtmb import models as glmmtmb
from r2mixed.importers.lme4 import models as lme4
from r2mixed.importers.nlme import models as nlme
from r2mixed.importers.protocol import Imported, classes_of
from r2mixed.importers.r.language import as_text
from r2mixed.importers.r.tables import first_that_works
from r2mixed.reading import as_frame
from r2mixed.reading.r.frames import as_table, is_frame
from r2mixed.reading.r.objects import NULL, RObject
from r2mixed.reading.r.serialised import HEADER, unserialise
from r2mixed.reading.sources import read_bytes, unpack

IMPORTERS = (
    lme4.IMPORTER,
    glmmtmb.IMPORTER,
    nlme.IMPORTER,
    ordinal.IMPORTER,
    lm.IMPORTER,
    mixedlm.IMPORTER,
)
ACCEPTED = (
    "Accepted are a fit from r2mixed.fit; "
    f"{'; '.join(importer.accepts for importer in IMPORTERS if importer.r_classes)}, either live "
    "in rpy2 or as the path of a file from saveRDS(); and "
    f"{'; '.join(importer.accepts for importer in IMPORTERS if importer.python_classes)}."
)


def import_model(model: Any, data: Any = None) -> Imported:
    """A Python object, a live rpy2 object or the path of a file from R, with any table."""
    beside: Callable[[str], RObject] = NULL.__getitem__  # the other objects, by name
    if isinstance(model, str | os.PathLike):
        model, workspace = _saved(os.fsdecode(model))
        beside = workspace.__getitem__
    elif "rpy2.Sexp" in classes_of(model):
        model, beside = _live(model), _in_session
    importer = next((importer for importer in IMPORTERS if importer.recognises(model)), None)
    if importer is None:
        raise ModelError(f"{_refusal(model)} {ACCEPTED}")
    if not isinstance(model, RObject):
        return importer.read(model)
    for name in importer.refusals.keys() & model.classes:
        raise ModelError(
            f"Cannot use an R object of class {name} as a model: {importer.refusals[name]}"
        )
    try:
        if not importer.needs_table(model):
            return importer.read(model)
        return first_that_works(partial(importer.read, model), _tables(model, data, beside))
    except (LookupError, ValueError) as problem:
        raise DataError(
            "Parts of this model are missing or do not fit together, as when it was damaged or "
            "trimmed to save space. Save it as it was fitted."
        ) from problem


def holds_table(path: str) -> bool:
    """Whether a file from R has a data frame, and no model."""
    content, workspace = _unpacked(path)
    items = content.items if workspace else [content]
    return any(map(is_frame, items)) and not _models(items)


def _tables(model: RObject, data: Any, beside: Callable[[str], RObject]) -> list[pd.DataFrame]:
    """The user's table, and the model's own or else those that its call names."""
    argument = model["call"]["data"]
    own = [each for each in (model["data"], argument) if is_frame(each)][:1]
    if not own and data is None:
        home, names = model["terms"].attribute(".Environment"), _symbols(argument)
        own = [each for name in names if is_frame(each := home[name] or beside(name))]
    if not own and data is None:
        named = f" ({as_text(argument)})" if argument else ""
        raise DataError(
            f"This {model.classes[0]} model does not hold its data{named}. Give the table beside "
            'it, as in read_model("model.rds", "data.csv") or `r2mixed compare data.csv model.rds`.'
        )
    return [*([] if data is None else [as_frame(data)]), *map(as_table, own)]


def _symbols(expression: RObject) -> list[str]:
    inner = [name for item in expression.items[1:] for name in _symbols(item)]
    return [expression.value] if expression.kind == "symbol" and expression.value else inner


def _refusal(model: Any) -> str:
    if isinstance(model, RObject):
        found = (model.classes or [model.kind])[0]
        advice = " A table needs a formula." * ("data.frame" in model.classes)
        return f"Cannot use an R object of class {found} as a model.{advice}"
    found = type(model).__name__
    advice = " Call its fit() method first." * ("statsmodels.MixedLM" in classes_of(model))
    return f"Cannot use {'an' if found[0].lower() in 'aeio' else 'a'} {found} as a model.{advice}"


def _live(model: Any) -> RObject:
    """As it would be saved, so that an importer sees no difference."""
    from r2mixed.backends.lme4 import session

    return unserialise(session.call("serialize", object=model, connection=None).value.tobytes())


def _in_session(name: str) -> RObject:
    from r2mixed.backends.lme4 import session

    return session.call("table_named", name=name)


def _unpacked(path: str) -> tuple[RObject, bool]:
    """What a file holds, and whether it is a workspace."""
    try:
        data = unpack(read_bytes(path))
        header = HEADER.match(data)
        content = header and unserialise(data)
    except (OSError, ValueError) as problem:
        reason = getattr(problem, "strerror", None) or problem
        raise DataError(f"Cannot read a model from {path[:200]!r}: {reason}. {ACCEPTED}") from None
    except (DataError, RuntimeError) as problem:
        raise DataError(f"Cannot read a model from {path!r}. {problem}") from None
    if header is None or content is None:
        raise ModelError(f"{path} is not a model saved from R. A table needs a formula. {ACCEPTED}")
    return content, bool(header["workspace"])


def _models(items: list[RObject]) -> list[RObject]:
    """Those of the first importer that knows any, so that a mixed model comes before an lm."""
    kinds = ([item for item in items if importer.recognises(item)] for importer in IMPORTERS)
    return next(filter(None, kinds), [])


def _saved(path: str) -> tuple[RObject, RObject]:
    """The object in an .rds file, or the only model in a workspace with that workspace."""
    content, workspace = _unpacked(path)
    if not workspace:
        return content, NULL
    if len(models := _models(content.items)) != 1:
        raise ModelError(
            f"The workspace {path} holds {len(models)} models. Save one with saveRDS()."
        )
    return models[0], content
