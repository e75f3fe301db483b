"""Figures by user and by element."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from onebit_client._result import Evaluation, PrecodeResult
from onebit_client.hardware import grid
from onebit_client.plots._style import BAD, GOOD, GUIDE, OTHER, finish, panels, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_LISTED_STATES = 16
ABSORBING = 1e-9  # of the largest coefficient; a computed 0 is often 1e-17


def margins(result: PrecodeResult | Evaluation, *, ax: "Axes | None" = None) -> "Figure":
    """Each user's least margin, with the least of all and, if a design has one, its upper bound."""
    if (per_user := result.margin_per_user) is None:
        raise ValueError("there are no margins: a waveform has no decision boundaries. Use plots.evm")
    ax = ax or panels(1)[0]
    ax.bar(range(len(per_user)), per_user, color=[GOOD if margin > 0 else BAD for margin in per_user])
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    ax.axhline(per_user.min(), color=OTHER, linestyle="--", label=f"least margin {result.margin:.3g}")
    if isinstance(result, PrecodeResult) and (bound := result.margin_upper_bound) is not None:
        ax.axhline(bound, color="black", linestyle=":", label=f"its upper bound {bound:.3g}")
    ax.set(title="Margin of each user", xlabel="User", ylabel="Margin", xlim=(-0.6, len(per_user) - 0.4))
    whole_ticks(ax.xaxis)
    return finish(ax)


def evm(result: PrecodeResult | Evaluation, *, ax: "Axes | None" = None) -> "Figure":
    """Each user's error vector magnitude without noise, in per cent."""
    if result.evm_per_user is None:
        raise ValueError("there is no EVM: the result is from a release that did not give it")
    ax, per_user = ax or panels(1)[0], 100 * result.evm_per_user
    ax.bar(range(len(per_user)), per_user, color=GOOD)
    ax.axhline(per_user.max(), color=OTHER, linestyle="--", label=f"worst EVM {per_user.max():.3g}%")
    ax.set(title="EVM of each user", xlabel="User", ylabel="EVM (%)", xlim=(-0.6, len(per_user) - 0.4))
    whole_ticks(ax.xaxis)
    return finish(ax)


def phase_map(
    result: PrecodeResult,
    shape: tuple[int, int] | None = None,
    *,
    order: Literal["C", "F"] = "C",
    ax: "Axes | None" = None,
) -> "Figure":
    """The surface's phases, laid out in (rows, columns) as `hardware.grid` does; by default near a square."""
    if result.coefficients is None:
        raise ValueError("there is no phase map: the channel has no surface")
    rows, columns = shape or _near_square(len(result.coefficients))
    theta = grid(result.coefficients, rows, columns, order=order)
    absorbing = abs(theta) <= ABSORBING * abs(theta).max()  # these have no phase, and must not look like 0
    degrees = np.ma.masked_array(np.angle(theta, deg=True).round(6) % 360, absorbing)
    ax = ax or panels(1)[0]
    # The colours are cyclic, as a phase is.
    image = ax.imshow(degrees, cmap="twilight", vmin=0, vmax=360, interpolation="nearest")
    image.set_cmap(image.get_cmap().with_extremes(bad="yellowgreen"))
    if max(rows, columns) > 4 * min(rows, columns):
        ax.set_aspect("auto")
    taken = np.unique(degrees.compressed().round())
    listed = result.state_indices is not None and len(taken) <= MAX_LISTED_STATES
    ticks = taken if listed else range(0, 361, 90)
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), ticks=ticks, label="Phase (degrees)")
    note = "\n(green: no reflection)" if absorbing.any() else ""
    ax.set(title=f"Surface phases, {rows} x {columns}{note}", xlabel="Column", ylabel="Row")
    whole_ticks(ax.xaxis)
    whole_ticks(ax.yaxis)
    return ax.figure.figure


def _near_square(elements: int) -> tuple[int, int]:
    rows = max(rows for rows in range(1, int(elements**0.5) + 1) if elements % rows == 0)
    return rows, elements // rows
