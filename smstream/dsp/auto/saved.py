"""Dataclasses as named arrays and back, so that their state can be saved and restored exactly."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from smstream.dsp.interface import State

_DTYPES: dict[Any, str] = {bool: "?", int: "i8", float: "f8", str: "U16"}

Record = TypeVar("Record")


def as_arrays(record: Any, prefix: str) -> State:
    arrays: State = {}
    for field in fields(record):
        name, value = f"{prefix}_{field.name}", getattr(record, field.name)
        arrays |= (
            as_arrays(value, name)
            if is_dataclass(value)
            else {name: np.array(value, _DTYPES.get(field.type))}
        )
    return arrays


def restored(record: Record, prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Record:
    """A record like this one, holding what `as_arrays` saved."""
    values: dict[str, Any] = {}
    for field in fields(record):  # type: ignore[arg-type]
        name, value = f"{prefix}_{field.name}", getattr(record, field.name)
        if is_dataclass(value):
            values[field.name] = restored(value, name, arrays)
        else:
            values[field.name] = arrays[name].item() if field.type in _DTYPES else arrays[name].copy()
    return replace(record, **values)  # type: ignore[type-var]
