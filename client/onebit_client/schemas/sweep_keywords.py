"""The keywords of `estimate`, turned into a wire request."""

from collections.abc import Mapping
from typing import Any, Protocol, Required, TypedDict

from numpy.typing import ArrayLike
from pydantic import ValidationError

from onebit_client.contract.fields import closest
from onebit_client.contract.messages import as_invalid
from onebit_client.schemas import EstimateRequest, SweptSurface
from onebit_client.schemas.keywords import _as_array


class HasCascade(Protocol):
    @property
    def cascaded(self) -> ArrayLike: ...


class SweepFields(TypedDict, total=False):
    """The wire's fields without their `irs.` prefix. None means left out."""

    measurements: Required[ArrayLike]
    patterns: ArrayLike | None
    pattern_indices: ArrayLike | None
    states: ArrayLike | None
    phase_bits: int | None
    groups: ArrayLike | None
    phase_locked: bool | None
    previous: HasCascade | Mapping[str, Any] | ArrayLike | None  # an estimate, its keywords or its cascade


def as_sweep(fields: Mapping[str, Any]) -> EstimateRequest:
    """Raises InvalidRequestError, naming the field."""
    body: dict[str, Any] = {"response_encoding": "base64"}
    for name, value in fields.items():
        if name not in SweepFields.__annotations__:
            close = closest(name, list(SweepFields.__annotations__))
            raise TypeError(f"unexpected keyword {name!r}" + (f"; did you mean {close!r}?" if close else ""))
        if value is None:
            continue
        if name == "previous":
            value = _as_previous(value)
        elif name not in ("phase_bits", "phase_locked"):
            value = _as_array(name, value)
            if value.dtype.kind == "b" and name != "measurements":  # on and off
                value = value.astype("uint8")
        (body.setdefault("irs", {}) if name in SweptSurface.model_fields else body)[name] = value
    try:
        return EstimateRequest.model_validate(body)
    except ValidationError as error:
        raise as_invalid(error) from None


def _as_previous(value: Any) -> dict[str, Any]:
    cascaded = value.get("cascaded") if isinstance(value, Mapping) else getattr(value, "cascaded", value)
    if cascaded is None:
        return {}
    return {"cascaded": cascaded if isinstance(cascaded, Mapping) else _as_array("previous", cascaded)}
