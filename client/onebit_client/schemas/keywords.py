"""Flat keywords and NumPy arrays, turned into a wire request."""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ValidationError

from onebit_client.contract.arrays import Array
from onebit_client.contract.fields import closest
from onebit_client.contract.messages import as_invalid, fault
from onebit_client.schemas import EvaluateRequest, PrecodeRequest
from onebit_client.schemas._requests import AXES, GROUPS

Request = TypeVar("Request", bound=BaseModel)


class RequestFields(TypedDict, total=False):
    """The wire's fields without their `channel.`, `irs.`, `ofdm.` and `stream.` prefixes. None: left out."""

    direct: ArrayLike | None
    bs_to_irs: ArrayLike | None
    irs_to_users: ArrayLike | None
    cascaded: ArrayLike | None
    symbols: ArrayLike | None
    symbol_indices: ArrayLike | None
    waveform: ArrayLike | None
    mapping: Literal["natural", "gray", "3gpp"] | None
    phase_offset: float | None
    psk_order: int | None
    qam_order: int | None
    fft_size: int | None
    cyclic_prefix: ArrayLike | None
    subcarriers: ArrayLike | None
    channel_axis: Literal["subcarriers", "taps"] | None
    sample_rate: float | None
    bandwidth: float | None
    oversampling: int | None
    frequencies: ArrayLike | None
    channel_spacing: float | None
    aclr_db: float | None
    gains: ArrayLike | None
    power: float | None
    power_db: float | None
    noise_power: ArrayLike | None
    noise_power_db: ArrayLike | None
    csi_error_power: ArrayLike | None
    csi_error_db: ArrayLike | None
    states: ArrayLike | None
    phase_bits: int | None
    fixed: ArrayLike | None
    initial: ArrayLike | None
    groups: ArrayLike | None
    stuck: Mapping[int, complex] | None
    method: str | None
    effort: Literal["fast", "balanced", "best"] | None
    md: Mapping[str, float] | None
    time_limit_ms: float | None
    seed: int | None
    response_encoding: Literal["json", "base64", "bits"] | None


ARRAY_KEYWORDS = {path.rpartition(".")[2] for path in AXES} | {"cyclic_prefix"}
PARENTS = {name: parent for parent, spec in GROUPS.items() for name in spec.model_fields}


def build_request(**fields: Unpack[RequestFields]) -> PrecodeRequest:
    """A checked request, for K users, M antennas, N surface elements and T slots.

    The model is y = (direct + irs_to_users @ diag(theta) @ bs_to_irs) @ transmit + noise.

    Channel: `direct` (K, M); `bs_to_irs` (N, M) and `irs_to_users` (K, N), or `cascaded` (K, N, M).
    Symbols: `psk_order` or `qam_order`, with `symbols` (K, T), or with `symbol_indices`, `mapping` and
        `phase_offset`; or `waveform` (K, T) alone.
    OFDM: `fft_size`, `cyclic_prefix`, `subcarriers` (S,), `channel_axis`. Symbols are then (K, S, B), and
        each channel array has a last axis of subcarriers or taps.
    Streams: `sample_rate`, `bandwidth`, `oversampling`, `channel_spacing`, `aclr_db`. `waveform` is then time
        samples, and each channel array has a last axis of taps, or of responses at `frequencies` (S,).
    Gains: `gains` (K,), to deliver an earlier result's `gain_per_user` again.
    Powers: `power` or `power_db`; `noise_power` or `noise_power_db`, and `csi_error_power` or
        `csi_error_db`, each one value or (K,).
    Surface: `states` (Q,) or `phase_bits`; `fixed` or `initial` (N,); `groups` (N,);
        `stuck` as {element: coefficient}.
    Solver: `method`, `effort`, `md` as {option: value}, `time_limit_ms`, `seed`, `response_encoding`.

    Raises InvalidRequestError, naming the field.
    """
    body = _nest(fields)
    # Signs are a 64th of the bytes and lose nothing, but not every method is one-bit.
    body.setdefault("response_encoding", "bits" if body.get("method", "joint") == "joint" else "base64")
    return _validate(PrecodeRequest, body)


def as_request(request: PrecodeRequest | None, fields: RequestFields) -> PrecodeRequest:
    """What a call means by either a ready request or keywords."""
    if request is None:
        return build_request(**fields)
    if not isinstance(request, PrecodeRequest):
        raise TypeError(
            f"expected a PrecodeRequest or keywords such as direct=, got {type(request).__name__}"
        )
    if fields:
        raise TypeError(f"give a request or keywords, not both: got a request and {', '.join(fields)}")
    return request


def as_evaluation(
    request: PrecodeRequest | None, fields: RequestFields, transmit: ArrayLike, coefficients: ArrayLike | None
) -> EvaluateRequest:
    body = _nest(fields) if request is None else as_request(request, fields).model_dump(exclude_none=True)
    if coefficients is not None:
        body["irs"] = body.get("irs", {}) | {"fixed": _as_array("coefficients", coefficients)}
    return _validate(EvaluateRequest, body | {"transmit": _as_array("transmit", transmit)})


def _nest(fields: Mapping[str, Any]) -> dict[str, Any]:
    body: dict[str, Any] = {"channel": {}}
    for name, value in fields.items():
        if name not in RequestFields.__annotations__:
            raise _unexpected(name, RequestFields)
        if name in ARRAY_KEYWORDS and value is not None:
            value = _as_array(name, value)
        elif name == "stuck" and value is not None:
            value = _stuck_arrays(value)
        if value is None:
            continue
        (body.setdefault(PARENTS[name], {}) if name in PARENTS else body)[name] = value
    return body


def _unexpected(name: str, known: type) -> TypeError:
    close = closest(name, list(known.__annotations__))
    return TypeError(f"unexpected keyword {name!r}" + (f"; did you mean {close!r}?" if close else ""))


def _stuck_arrays(stuck: object) -> dict[str, Array] | None:
    if not isinstance(stuck, Mapping):
        raise fault(f"stuck: expected {{element: coefficient}}, got {type(stuck).__name__}.")
    columns = {"indices": list(stuck), "coefficients": list(stuck.values())}
    return {name: _as_array("stuck", column) for name, column in columns.items()} if stuck else None


def _as_array(name: str, value: ArrayLike) -> Array:
    """Python has complex numbers, so a list here is what it says: never [re, im] pairs."""
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        raise fault(f"{name}: the array has masked entries, which have no value to send.")
    try:
        return np.asarray(value)
    except ValueError:
        raise fault(f"{name}: the rows are ragged: expected all of one length.") from None


def _validate(schema: type[Request], body: dict[str, Any]) -> Request:
    try:
        return schema.model_validate(body)
    except ValidationError as error:
        raise as_invalid(error) from None
