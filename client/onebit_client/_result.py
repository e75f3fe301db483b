"""Answers as NumPy arrays."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from onebit_client.contract.messages import Notice
from onebit_client.schemas import FIGURES, EvaluateResponse, PrecodeResponse, SolveInfo
from onebit_client.schemas._figures import Figures


@dataclass(frozen=True, eq=False, kw_only=True)
class PrecodeResult(Figures[NDArray[np.float64]]):
    """A design and how well it does. The surface's fields are None without a surface."""

    transmit: NDArray[np.complex128] = field(repr=False)  # (M, samples)
    coefficients: NDArray[np.complex128] | None = field(repr=False)  # (N,)
    phases: NDArray[np.float64] | None = field(repr=False)  # (N,) in radians
    state_indices: NDArray[np.int64] | None = field(repr=False)  # (N,), with discrete states
    margin_upper_bound: float | None  # for narrowband PSK
    info: SolveInfo

    @classmethod
    def from_response(cls, response: PrecodeResponse) -> Self:
        irs, info = response.irs, response.info
        if info.warnings:
            info = info.model_copy(update={"warnings": response.in_keywords(info.warnings)})
        return cls(
            transmit=response.transmit,
            coefficients=irs.coefficients if irs else None,
            phases=np.array(irs.phases) if irs else None,
            state_indices=np.array(irs.state_indices, np.int64) if irs and irs.state_indices else None,
            margin_upper_bound=response.margin_upper_bound,
            info=info,
            **_figures(response),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation(Figures[NDArray[np.float64]]):
    """How well a given design does on a given channel."""

    warnings: list[Notice]

    @classmethod
    def from_response(cls, response: EvaluateResponse) -> Self:
        return cls(warnings=response.in_keywords(response.warnings), **_figures(response))


def _figures(response: PrecodeResponse | EvaluateResponse) -> dict[str, Any]:
    given = vars(response)
    return {name: np.array(given[name]) if type(given[name]) is list else given[name] for name in FIGURES}
