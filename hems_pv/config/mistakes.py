"""Puts pydantic's validation errors into words: the key, the reason and a suggestion."""

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from hems_pv.config.root import Config

_CURES = {
    "string_type": "must be text; put it in quotes",
    "float_parsing": "must be a number; write it with a decimal point, and no quotes or unit",
    "float_type": "must be a number; write it with a decimal point, and no quotes or unit",
    "int_parsing": "must be a whole number; write it with no quotes or unit",
    "int_type": "must be a whole number; write it with no quotes or unit",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false, without quotes",
    "path_type": "must be a path; put it in quotes",
}
_NOT_NEEDED = ("azimuth", "tilt", "declination", "orientation")


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _keys(root: type[BaseModel], location: Sequence[int | str]) -> list[str]:
    """The keys that the section at this location takes."""
    model: type[BaseModel] | None = root
    for part in location:
        if model and isinstance(part, str) and part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation)
    return [field.alias or name for name, field in model.model_fields.items()] if model else []


def _nearest(word: str, choices: Iterable[str]) -> str | None:
    choices, word = list(choices), word.lower()
    close = difflib.get_close_matches(word, choices, n=1, cutoff=0.7)
    return next(iter(close or [choice for choice in choices if choice.startswith(word)]), None)


def _unknown_key(root: type[BaseModel], section: Sequence[int | str], key: str) -> str:
    if key.lower() in _NOT_NEEDED:
        return "unknown key; remove it, since the panels' angles are learned"
    if key in root.model_fields and not _keys(root, [key]):
        return "unknown key here; it belongs above the first [section]"
    if nearest := _nearest(key, _keys(root, section)):
        return f'unknown key; did you mean "{nearest}"?'
    if homes := [f"[{name}]" for name in root.model_fields if key in _keys(root, [name])]:
        return f"unknown key here; it belongs under {' or '.join(homes)}"
    return f"unknown key; the keys here are {', '.join(_keys(root, section))}"


def _reason(mistake: ErrorDetails, root: type[BaseModel]) -> str:
    kind, location = mistake["type"], mistake["loc"]
    *section, key = location or ("",)
    message = mistake["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if kind == "extra_forbidden":
        return _unknown_key(root, section, str(key))
    if kind == "missing":
        return f"is missing; add the {'line' if section else 'section'} " + (
            f"{key} = ..." if section else f"[{key}]"
        )
    if kind in ("tuple_type", "list_type"):
        if _keys(root, location):
            return f"can repeat, so write [[{key}]] with double brackets"
        return f"must be a list, so put it in square brackets: {key} = [..., ...]"
    if kind == "model_type":
        return f"must be a section; write [{location[0]}] on its own line, with its keys below"
    if kind == "literal_error" and (
        nearest := _nearest(str(mistake["input"]), re.findall(r"'(.+?)'", message))
    ):
        return f'{message}; did you mean "{nearest}"?'
    return _CURES.get(kind, message)


def describe(mistake: ErrorDetails, root: type[BaseModel] = Config) -> str:
    """One line. It never quotes the value, which may be a password."""
    parts = (f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in mistake["loc"])
    key = "".join(parts).lstrip(".")
    reason = _reason(mistake, root)
    return f"{key}: {reason}" if key else reason
