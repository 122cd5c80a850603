"""The JSON file that holds a fit."""

import json
import os
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hiddenstates import _files
from hiddenstates._checks import listed
from hiddenstates._tables import with_article
from hiddenstates.models.places import arrays_of
from hiddenstates.models.protocol import offered
from hiddenstates.models.series import digest
from hiddenstates.models.unknowns import parameters_of

FORMAT, VERSION = "hiddenstates fit", 1
_PLAIN = ("estimates", "se", "loglik", "observations", "converged", "reason", "_starts", "_profile")
# Each table, and the name of its index.
_TABLES = {"history": "iteration", "coefficients": None, "residuals": None}


def write(fit: Any, path: str | os.PathLike[str], overwrite: bool) -> None:
    """Write a fit's numbers, and what is needed to know its model again."""
    contents = {"format": FORMAT, "version": VERSION, "model": type(fit.model).__name__}
    contents |= {name: getattr(fit, name) for name in (*_PLAIN, "held")}
    contents |= {name: _written(getattr(fit, name)) for name in _TABLES}
    T = min(map(len, fit.model._covariates().values()), default=0)
    contents["covariates"] = T, digest(fit.model, np.zeros(T))
    contents["matrices"] = _outline(fit.model, T)
    with _files.to_write(path, overwrite) as file:
        file.write(json.dumps(contents, indent=1).encode())


def read(path: str | os.PathLike[str], model: Any) -> dict[str, Any]:
    """Give the fields of a fit, with a copy of `model` that has its values."""
    present, source = parameters_of(model), _files.to_read(path)
    try:
        contents = json.loads(source.read_bytes())
        if contents["format"] != FORMAT:
            raise ValueError("another format")
        if not (newer := contents["version"] > VERSION):
            fields = {name: contents[name] for name in _PLAIN}
            values, kind = contents["held"] | contents["estimates"], contents["model"]
            (T, mark), outline = contents["covariates"], np.array(contents["matrices"], float)
            fields |= {name: _read(contents[name], axis) for name, axis in _TABLES.items()}
            fields["_errors"] = fields.pop("residuals")
    except (ValueError, TypeError, LookupError):
        raise ValueError(
            f"path {str(path)!r} does not hold a saved fit; give a whole file that save() wrote."
        ) from None
    if newer:
        raise ValueError(f"path {str(path)!r} is in a later format; upgrade hiddenstates.")
    if kind != type(model).__name__ or not set(fields["estimates"]) <= set(present) <= set(values):
        raise ValueError(
            f"model is not like the saved one; give {with_article(kind)} with {listed(values)}."
        )
    if digest(model, np.zeros(T)) != mark:
        raise ValueError("model has other covariates than the saved one; give those that it had.")
    changed = {name: values[name] for name, item in present.items() if values[name] != item.value}
    with suppress(TypeError, ValueError):
        found = _outline(model := model._with(changed), T)
        if len(found) == len(outline) and np.allclose(found, outline, rtol=1e-7, atol=0):
            return fields | {"model": model}
    raise ValueError(
        "model differs from the saved one in more than its parameters; give it the same start, "
        "differencing, periods and quarterly columns."
    )


def _outline(model: Any, T: int) -> list[float]:
    """Give some sums by which a linear model's matrices are known again, whatever the rounding."""
    arrays = arrays_of(model).values() if offered(model, "to_dlm") else ()
    flat = (np.abs(M[: T or 1] if M.ndim == 3 else M).ravel() for M in arrays)
    return [float(entries @ np.sqrt(1 + np.arange(len(entries)))) for entries in flat]


def _written(table: Any) -> Any:
    """Turn a table into lists. Of its labels, only names are kept."""
    if table is None:
        return None
    names = table.index.tolist() if table.index.inferred_type == "string" else None
    return [table.tolist() if table.ndim == 1 else table.to_dict("list"), names]


def _read(written: Any, axis: str | None) -> Any:
    if written is None:
        return None
    return (pd.Series if isinstance(written[0], list) else pd.DataFrame)(*written).rename_axis(axis)
