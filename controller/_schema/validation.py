"""Strict validation of configuration and requests, with one-line refusals."""

import difflib
import types
from collections.abc import Collection, Iterator
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, StrictStr, ValidationError

from beamctl.core import InputError

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
# MATLAB sends every number as a float.
Whole = Annotated[
    int,
    Field(strict=True),
    BeforeValidator(lambda v: int(v) if isinstance(v, float) and v.is_integer() else v),
]
Flag = StrictBool
Text = Annotated[StrictStr, Field(max_length=500)]
Name = Annotated[StrictStr, Field(min_length=1, max_length=64, pattern=r"^[^\x00-\x1f\x7f-\x9f]+$")]
Pair = tuple[Number, Number]
S = TypeVar("S", bound=BaseModel)
_CLOSE = 0.75
"""The share of their letters that two names have in common: one slip in a name of four."""


class Section(BaseModel):
    """A table whose unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True)


def validated(model: type[S], data: Any, where: str = "") -> S:
    """The data as a model, or an `InputError` that names the key."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key also shows as a missing one, and a union reports each of its branches.
    error = max(errors, key=lambda e: (e["type"] == "extra_forbidden", e["type"] == "finite_number"))
    known = set(_key_names(model))
    path = [
        str(part)[:60]
        for part in error["loc"]
        if part in known or (part is error["loc"][-1] and error["type"] == "extra_forbidden")
    ]
    key = ".".join(filter(None, [where, *path]))
    if error["type"] == "extra_forbidden":
        here = _model_at(model, error["loc"][:-1]).model_fields
        raise InputError(f"unknown key {key!r}; {suggestion(path[-1], here)}")
    if error["type"] == "missing" and error["loc"][-1] in known:
        raise InputError(f"the key {key!r} is missing")
    wanted = (
        "should be a table of keys" if error["type"] == "model_type" else error["msg"].removeprefix("Input ")
    )
    raise InputError(f"{key or 'the value'}: {wanted}, not {repr(error['input'])[:60]}")


def suggestion(name: str, known: Collection[str]) -> str:
    """The known name that is a slip away, or that differs only in its unit; or else all of them."""
    name = name.casefold()
    near = difflib.get_close_matches(name, known, 1, _CLOSE)
    stem = name.rpartition("_")[0] or name
    alike = [
        each for each in known if len(name) > 2 and (each.startswith(name) or each.rpartition("_")[0] == stem)
    ]
    if near := near or alike:
        return f"did you mean {' or '.join(map(repr, near[:3]))}?"
    return f"known are: {', '.join(known) or 'none'}"


def as_lists(model: type[BaseModel], data: Any) -> Any:
    """MATLAB and LabVIEW send a list of one as its item, and no value as an empty list. Undo both."""
    if not isinstance(data, dict):
        return data
    mended = dict(data)
    for name in data.keys() & model.model_fields.keys():
        annotation = model.model_fields[name].annotation
        value = data[name]
        inner = next(_models_in(annotation), None)
        if value == [] and type(None) in get_args(annotation):
            value = None
        elif value == [] and not _is_list(annotation):
            del mended[name]
            continue
        elif _is_list(annotation) and not isinstance(value, list | None):
            value = [value]
        if inner is not None:
            value = [as_lists(inner, v) for v in value] if isinstance(value, list) else as_lists(inner, value)
        mended[name] = value
    return mended


def _is_list(annotation: Any) -> bool:
    """Of any length, which a pair is not."""
    arguments = get_args(annotation)
    return Ellipsis in arguments if get_origin(annotation) is tuple else any(map(_is_list, arguments))


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if get_origin(annotation) in {Union, types.UnionType, Annotated, tuple, list, dict}:
        for argument in get_args(annotation):
            yield from _models_in(argument)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation


def _key_names(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield name
        for inner in _models_in(field.annotation):
            yield from _key_names(inner)


def _model_at(model: type[BaseModel], path: tuple[int | str, ...]) -> type[BaseModel]:
    for part in path:
        if isinstance(part, str) and part in model.model_fields:
            model = next(_models_in(model.model_fields[part].annotation), model)
    return model
