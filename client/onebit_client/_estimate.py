"""A sweep's answer as NumPy arrays."""

from dataclasses import dataclass, field
from typing import Self, TypedDict

import numpy as np
from numpy.typing import NDArray

from onebit_client.contract.messages import Notice
from onebit_client.schemas import EstimateResponse


class ChannelKeywords(TypedDict):
    direct: NDArray[np.complex128]
    cascaded: NDArray[np.complex128]
    csi_error_power: NDArray[np.float64]


@dataclass(frozen=True, eq=False, kw_only=True)
class ChannelEstimate:
    """A channel and its error. From a wideband sweep, both its arrays have a last axis of subcarriers."""

    direct: NDArray[np.complex128] = field(repr=False)  # (K, M)
    cascaded: NDArray[np.complex128] = field(repr=False)  # (K, N, M)
    csi_error_power: NDArray[np.float64]  # (K,)
    unexplained_db: float
    warnings: list[Notice]

    @property
    def keywords(self) -> ChannelKeywords:
        """For `client.precode(**estimate.keywords, ...)`, or `evaluate`."""
        return {"direct": self.direct, "cascaded": self.cascaded, "csi_error_power": self.csi_error_power}

    @classmethod
    def from_response(cls, response: EstimateResponse) -> Self:
        return cls(
            direct=response.channel.direct,
            cascaded=response.channel.cascaded,
            csi_error_power=np.array(response.csi_error_power),
            unexplained_db=response.unexplained_db,
            warnings=response.in_keywords(response.warnings),
        )
