"""Holds a request to the limits, before its arrays are widened or anything is built from them."""

from dataclasses import dataclass

from onebit.wire.limits import Limits
from onebit.wire.refusal import Refusal
from onebit_client.schemas import EvaluateRequest, PrecodeRequest

SLOW_SOLVE_WEIGHT = 4
FEW_USERS = 16


@dataclass(frozen=True)
class Sizes:
    users: int
    antennas: int
    elements: int
    slots: int

    @classmethod
    def of(cls, request: PrecodeRequest) -> "Sizes":
        channel = request.channel
        symbols = request.symbol_indices if request.symbols is None else request.symbols
        reflected = channel.bs_to_irs if channel.cascaded is None else channel.cascaded
        from_antennas = channel.direct if reflected is None else reflected
        assert symbols is not None
        assert from_antennas is not None
        elements = 0 if reflected is None else reflected.shape[-2]
        return cls(symbols.shape[0], from_antennas.shape[-1], elements, symbols.shape[1])

    @property
    def work(self) -> int:
        """K M (T + N) for a few users. For many, forming and factoring each slot's 2K x 2K system rules."""
        k, m = self.users, self.antennas
        per_slot = k * m if k <= FEW_USERS else k * k * max(k, m) // FEW_USERS
        return per_slot * self.slots + k * m * self.elements


def check_limits(request: PrecodeRequest, limits: Limits) -> Sizes:
    sizes = Sizes.of(request)
    k, m, n, t = sizes.users, sizes.antennas, sizes.elements, sizes.slots
    symbols = "symbol_indices" if request.symbols is None else "symbols"
    split = " Split the block, and pass the first part's coefficients as irs.fixed for the rest."
    factored = request.channel.cascaded is None
    reflected = (
        ("channel: N x (K + M)", n * (k + m)) if factored else ("channel.cascaded: K x N x M", k * n * m)
    )
    checks = [
        ("max_users", "channel: K (users)", k, ""),
        ("max_antennas", "channel: M (antennas)", m, ""),
        ("max_elements", "channel: N (elements)", n, ""),
        ("max_slots", f"{symbols}: T (slots)", t, split),
        ("max_gram_entries", "channel: K x K x M", k * k * m, ""),
        ("max_cascade_entries", *reflected, ""),
        ("max_symbols", f"{symbols}: K x T", k * t, split),
        ("max_samples", "transmit: M x T", m * t, split),
    ]
    if isinstance(request, EvaluateRequest):
        checks.append(("max_unpacked_samples", "transmit: M x T", m * t, " Evaluate the block in parts."))
    elif request.response_encoding != "bits":
        checks.append(
            ("max_unpacked_samples", "transmit: M x T", m * t, ' Ask for response_encoding "bits".')
        )
    for name, quantity, size, advice in checks:
        if size > (limit := getattr(limits, name)):
            raise Refusal(413, f"{quantity} is {size:,}, over the limit {name} of {limit:,}.{advice}")
    return sizes


def check_synchronous(request: PrecodeRequest, limits: Limits) -> None:
    """Refuses what would hold an HTTP call, and the cores, for too long."""
    sizes = check_limits(request, limits)  # first, so that nobody is sent to a route that refuses too
    slow = request.effort == "best" or request.method != "joint"
    work = sizes.work * (SLOW_SOLVE_WEIGHT if slow else 1)
    if work > limits.max_synchronous_work:
        raise Refusal(
            413,
            f"Too large for /v1/precode: with K = {sizes.users}, M = {sizes.antennas}, N = {sizes.elements} "
            f"and T = {sizes.slots}, this method and effort count as work of {work:,}, over the limit "
            f"max_synchronous_work of {limits.max_synchronous_work:,}. POST the same body to /v1/jobs.",
            code="use_jobs",
        )
