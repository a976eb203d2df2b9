"""The importers, and the way from a path or an object to the one that knows it."""

import os
from typing import Any

from r2mixed.errors import DataError, ModelError
from r2mixed.importers import mixedlm
from r2mixed.importers.lme4 import models as lme4
from r2mixed.importers.protocol import Imported, classes_of
from r2mixed.reading.r.objects import RObject
from r2mixed.reading.r.serialised import HEADER, unserialise
from r2mixed.reading.sources import read_bytes, unpack

IMPORTERS = (lme4.IMPORTER, mixedlm.IMPORTER)
ACCEPTED = (
    "Accepted are a fit from r2mixed.fit; "
    f"{'; '.join(importer.accepts for importer in IMPORTERS if importer.r_classes)}, either live "
    "in rpy2 or as the path of a file from saveRDS(); and "
    f"{'; '.join(importer.accepts for importer in IMPORTERS if importer.python_classes)}."
)


def import_model(model: Any) -> Imported:
    """A Python object, a live rpy2 object or the path of a file from R."""
    if isinstance(model, str | os.PathLike):
        model = _saved(os.fsdecode(model))
    elif "rpy2.Sexp" in classes_of(model):
        model = _live(model)
    importer = next((importer for importer in IMPORTERS if importer.recognises(model)), None)
    if importer is None:
        raise ModelError(f"{_refusal(model)} {ACCEPTED}")
    if not isinstance(model, RObject):
        return importer.read(model)
    try:
        return importer.read(model)
    except (LookupError, ValueError) as problem:
        raise DataError(
            "Parts of this model are missing or do not fit together, as when it was damaged or "
            "trimmed to save space. Save it as it was fitted."
        ) from problem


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


def _saved(path: str) -> RObject:
    """The object in an .rds file, or the only model in a workspace."""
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
    if not header["workspace"]:
        return content
    models = [item for item in content.items if any(i.recognises(item) for i in IMPORTERS)]
    if len(models) != 1:
        raise ModelError(
            f"The workspace {path} holds {len(models)} mixed models. Save one with saveRDS()."
        )
    return models[0]
