"""Turn cases and results into data that strict JSON can hold."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def jsonable(value: Any) -> Any:
    """Return `value` as dicts, lists, strings and finite numbers.

    Infinities become "inf" and "-inf", NaN becomes None, a complex number ``{"real", "imag"}``,
    and any other object its text.
    """
    if isinstance(value, np.ndarray | np.generic):
        kind = value.dtype.kind
        is_plain = kind in "biuU" or (kind == "f" and np.isfinite(value).all())
        return value.tolist() if is_plain else jsonable(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, complex):
        return {"real": jsonable(value.real), "imag": jsonable(value.imag)}
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset | range):
        return [jsonable(item) for item in value]
    if hasattr(value, "toarray"):
        return jsonable(value.toarray())
    return str(value)
