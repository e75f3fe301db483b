"""The keywords of `estimate`, turned into a wire request."""

from collections.abc import Mapping
from typing import Any, Protocol, Required, TypedDict

from numpy.typing import ArrayLike

from onebit_client.schemas import EstimateRequest, SweptSurface
from onebit_client.schemas.keywords import _as_array, _unexpected, _validate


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
            raise _unexpected(name, SweepFields)
        if value is None:
            continue
        if name == "previous":
            value = _as_previous(value)
        elif name not in ("phase_bits", "phase_locked"):
            value = _as_array(name, value)
            if value.dtype.kind == "b" and name != "measurements":  # on and off
                value = value.astype("uint8")
        (body.setdefault("irs", {}) if name in SweptSurface.model_fields else body)[name] = value
    return _validate(EstimateRequest, body)


def _as_previous(value: Any) -> dict[str, Any]:
    cascaded = value.get("cascaded") if isinstance(value, Mapping) else getattr(value, "cascaded", value)
    if cascaded is None:
        return {}
    return {"cascaded": cascaded if isinstance(cascaded, Mapping) else _as_array("previous", cascaded)}
