"""Pictures of a design. They need matplotlib. Each draws on `ax` or a new figure, and returns the figure."""

from typing import TYPE_CHECKING, Literal

from onebit_client._result import PrecodeResult
from onebit_client.plots._charts import evm, margins, phase_map
from onebit_client.plots._constellation import constellation
from onebit_client.plots._spectrum import spectrum
from onebit_client.plots._style import panels
from onebit_client.schemas import PrecodeRequest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["constellation", "evm", "margins", "overview", "phase_map", "spectrum"]


def overview(
    request: PrecodeRequest,
    result: PrecodeResult,
    shape: tuple[int, int] | None = None,
    *,
    order: Literal["C", "F"] = "C",
) -> "Figure":
    """In a new figure: the constellation, PSK's margins or else the EVM, and any spectrum and phase map.

    A stream's time samples form no constellation, so it has none.
    """
    axes = iter(panels(2 + (request.ofdm is not None) + (result.phases is not None)))
    if not request.stream:
        constellation(request, result, ax=next(axes))
    figure = (margins if request.psk_order else evm)(result, ax=next(axes))
    if request.ofdm or request.stream:
        spectrum(request, result, ax=next(axes))
    if result.phases is not None:
        phase_map(result, shape, order=order, ax=next(axes))
    return figure
