"""pydantic's errors, reworded to name the remedy."""

import difflib
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from engine.common.problems import KeyPath, Problem
from engine.common.wording import counted, listed, quoted
from engine.study.model import Study
from engine.study.settings import SETTINGS_OF
from engine.study.values import RATE_ERROR

_SENTENCES = {
    "missing": "This is required. Add a value for it.",
    "greater_than": "Enter a number above {gt:,}.",
    "greater_than_equal": "Enter {ge:,} or more.",
    "less_than": "Enter a number below {lt:,}.",
    "less_than_equal": "The limit is {le:,}. Enter that or less.",
    "too_long": "The limit is {max_length:,} entries. Remove some.",
    "string_too_long": "The limit is {max_length:,} characters. Shorten the text.",
    "finite_number": "Enter a finite number.",
    "literal_error": "Use {expected}.",
    "bool_type": "Use true or false.",
    "string_type": "Give text, in double quotes.",
    "string_unicode": "This text holds a damaged character. Type it again.",
    "tuple_type": "Give a list, in square brackets.",
    "dict_type": "Give keys and values, in curly brackets.",
    "model_type": "Give keys and values, in curly brackets.",
    "value_error": "{error}",
}


def problems_of(error: ValidationError, data: dict[str, Any]) -> list[Problem]:
    found = [(_path(details), details) for details in _unnested(error.errors())]
    # pydantic leaves a bad entry out of its list, and then calls the list too short as well.
    parents = {path[:depth] for path, _ in found for depth in range(len(path))}
    return [
        _problem(path, details, data)
        for path, details in found
        if not (details["type"] == "too_short" and path in parents)
    ]


def _unnested(errors: list[ErrorDetails]) -> Iterator[ErrorDetails]:
    for details in errors:
        if details["type"] != "nested":
            yield details
            continue
        for each in details["ctx"]["errors"]:
            yield each | {"loc": (*_path(details), *each["loc"])}


def _path(details: ErrorDetails) -> KeyPath:
    path = tuple(step for step in details["loc"] if step not in ("<one>", "<list>", "<rows>"))
    return (*path, *details.get("ctx", {}).get("below", ()))


def _problem(path: KeyPath, details: ErrorDetails, data: dict[str, Any]) -> Problem:
    kind, value, context = details["type"], details["input"], details.get("ctx", {})
    if kind == RATE_ERROR:
        return Problem(path, details["msg"], "In a file, write 25% as 0.25.")
    if kind == "extra_forbidden" and "cohorts" in path:
        return Problem(path, "This key is not known. Remove it.")
    if kind == "extra_forbidden":
        return Problem((*path[:-1], quoted(path[-1])[1:-1]), _unknown_key(path, data))
    if kind == "too_short":
        least = context["min_length"]
        return Problem(path, f"Give at least {least} {'entry' if least == 1 else 'entries'}.")
    if kind in ("float_type", "int_type"):
        return _not_a_number(path, value, "whole number" if kind == "int_type" else "number")
    if kind in _SENTENCES:
        whole = {key: int(bound) for key, bound in context.items() if _is_whole(bound)}
        return Problem(path, _SENTENCES[kind].format(**context | whole))
    return Problem(path, details["msg"])


def _is_whole(bound: Any) -> bool:
    return isinstance(bound, float) and bound.is_integer()


def _not_a_number(path: KeyPath, value: Any, noun: str) -> Problem:
    if not isinstance(value, str) or not value.strip():
        return Problem(path, f"Enter a {noun}.")
    how = "" if noun != "number" else ", with a point for decimals and no thousands separator"
    return Problem(
        path,
        f"{quoted(value)} cannot be read as a {noun}. Use digits{how}.",
        "In a file, numbers take no quotes.",
    )


def _unknown_key(path: KeyPath, data: dict[str, Any]) -> str:
    known = [key for key in _fields_of(_model_at(path[:-1], data)) if key != "within"]
    if near := difflib.get_close_matches(str(path[-1])[:100], known, n=1):
        return f'This key is not known. Did you mean "{near[0]}"?'
    keys = counted(len(known), "key")
    return (
        f"This key is not known. Remove it, or use one of the {keys} here: {listed(known, 'or')}."
    )


def _model_at(path: KeyPath, data: dict[str, Any]) -> type[BaseModel]:
    model: type[BaseModel] = Study
    if path[:1] == ("designs",):
        model, path = SETTINGS_OF[data["designs"][path[1]]["method"]](), path[2:]
    for step in path:
        if isinstance(step, str):
            model = _models_in(_fields_of(model)[step].annotation)[0]
    return model


def _fields_of(model: type[BaseModel]) -> dict[str, FieldInfo]:
    """The fields by the keys that a file uses."""
    return {each.alias or name: each for name, each in model.model_fields.items()}


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in _models_in(part)]
