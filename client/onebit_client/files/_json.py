"""JSON: a request body, an answer, or any object of named arrays in the service's forms."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from onebit_client.contract.arrays import decode_array
from onebit_client.contract.fields import StrictModel, closest
from onebit_client.files._variables import ITEM, Cells, FileError, Unusable, Value, Variables
from onebit_client.schemas import ChannelSpec, EvaluateRequest, MdSpec, StuckSpec
from onebit_client.schemas._requests import GROUPS

ARRAY_KEYS = {"real", "imag", "base64"}
REQUEST_OBJECTS: dict[str, type[StrictModel]] = {
    "": EvaluateRequest,
    **{f"{name}.": spec for name, spec in GROUPS.items()},
    "irs.stuck.": StuckSpec,
    "md.": MdSpec,
}


def read_json(text: str, default_name: str) -> Variables:
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise FileError(f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}") from None
    if not _is_container(document):
        return {default_name: _value(document)}
    channel = document.get("channel")
    is_request = isinstance(channel, dict) and not channel.keys().isdisjoint(ChannelSpec.model_fields)
    return dict(_members(document, "", is_request))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise FileError(f"the key {key!r} appears twice in one object")
        members[key] = value
    return members


def _is_container(content: object) -> bool:
    if not isinstance(content, dict):
        return False
    return ARRAY_KEYS.isdisjoint(content) and not {"bits", "level"} <= content.keys()


def _members(container: dict[str, Any], prefix: str, is_request: bool) -> Iterator[tuple[str, Value]]:
    for key, content in container.items():
        if is_request:
            _refuse_unknown_field(prefix, key)
        if _is_container(content):
            yield from _members(content, f"{prefix}{key}.", is_request)
        elif not is_request and content and isinstance(content, list) and all(map(_is_container, content)):
            yield prefix + key, _records(content)
        elif content is not None:
            yield prefix + key, _value(content)


def _records(objects: list[dict[str, Any]]) -> Cells:
    return Cells((1, len(objects)), True, lambda position: _members(objects[position], f"{ITEM}.", False))


def _refuse_unknown_field(prefix: str, key: str) -> None:
    """A workspace may hold anything, but in a request body a misspelt option must not be passed over."""
    if prefix not in REQUEST_OBJECTS:
        raise FileError(f"{prefix.rstrip('.')}: expected a value, or an array with real and imag or base64")
    known = list(REQUEST_OBJECTS[prefix].model_fields)
    if key not in known:
        close = closest(key, known)
        hint = f"Did you mean {prefix}{close}?" if close else f"The fields there are {', '.join(known)}"
        raise FileError(f"a request has no field {prefix + key!r}. {hint}")


def _value(content: object) -> Value:
    if isinstance(content, str):
        return content
    if isinstance(content, list) and content and all(isinstance(line, str) for line in content):
        return "\n".join(content)
    if type(content) is int and 0 <= content < 2**64:  # a seed may not fit a double
        return np.array(content)
    if content == []:
        return np.empty(0)
    try:
        return decode_array(content)
    except ValueError as error:
        return Unusable(f"not a valid array: {error}")
