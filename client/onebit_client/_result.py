"""Answers as NumPy arrays."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from onebit_client.schemas import EvaluateResponse, PrecodeResponse, SolveInfo


@dataclass(frozen=True, eq=False, kw_only=True)
class PrecodeResult:
    """A design and how well it does. The surface's fields are None without a surface."""

    transmit: NDArray[np.complex128] = field(repr=False)  # (M, T)
    coefficients: NDArray[np.complex128] | None = field(repr=False)  # (N,)
    phases: NDArray[np.float64] | None = field(repr=False)  # (N,) in radians
    state_indices: NDArray[np.int64] | None = field(repr=False)  # (N,), with discrete states
    margin: float
    margin_per_user: NDArray[np.float64] = field(repr=False)  # (K,)
    margin_upper_bound: float
    sep_bound: float | None  # with a noise power
    sep_per_user: NDArray[np.float64] | None = field(repr=False)  # (K,), with a noise power
    info: SolveInfo

    @classmethod
    def from_response(cls, response: PrecodeResponse) -> Self:
        irs = response.irs
        return cls(
            transmit=response.transmit,
            coefficients=irs.coefficients if irs else None,
            phases=np.array(irs.phases) if irs else None,
            state_indices=np.array(irs.state_indices, np.int64) if irs and irs.state_indices else None,
            margin=response.margin,
            margin_per_user=np.array(response.margin_per_user),
            margin_upper_bound=response.margin_upper_bound,
            sep_bound=response.sep_bound,
            sep_per_user=np.array(response.sep_per_user) if response.sep_per_user else None,
            info=response.info,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation:
    """How well a given design does on a given channel."""

    margin: float
    margin_per_user: NDArray[np.float64] = field(repr=False)  # (K,)
    sep_bound: float | None  # with a noise power
    sep_per_user: NDArray[np.float64] | None = field(repr=False)  # (K,), with a noise power
    warnings: list[str]

    @classmethod
    def from_response(cls, response: EvaluateResponse) -> Self:
        return cls(
            margin=response.margin,
            margin_per_user=np.array(response.margin_per_user),
            sep_bound=response.sep_bound,
            sep_per_user=np.array(response.sep_per_user) if response.sep_per_user else None,
            warnings=response.warnings,
        )
