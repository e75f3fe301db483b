"""A scheme is a method and what it is given, named like `md`, `joint/fast/no-irs` or `mine:design`."""

from dataclasses import dataclass
from typing import get_args

from onebit.precoding import METHODS
from onebit.precoding.model.problem import Effort

WITHOUT_SURFACE, INFORMED = "no-irs", "informed"
# The paper's eight, after ours.
PAPER_SCHEMES = (
    "joint",
    "md",
    "gemm",
    "slp-unquantized",
    "slp-quantized",
    "zf-quantized",
    "md/no-irs",
    "gemm/no-irs",
    "slp-quantized/no-irs",
)
QAM_AND_OFDM_SCHEMES = ("joint", "squid", "zf-quantized", "zf-unquantized")


@dataclass(frozen=True)
class Scheme:
    method: str
    uses_surface: bool
    informed: bool = False  # told the noise and CSI error powers, so designed anew at each point of a sweep
    effort: Effort | None = None  # None: the experiment's

    @classmethod
    def named(cls, name: str) -> "Scheme":
        method, *suffixes = name.split("/")
        effort = next((effort for effort in get_args(Effort) if effort in suffixes), None)
        if not (method in METHODS or ":" in method) or set(suffixes) - {WITHOUT_SURFACE, INFORMED, effort}:
            raise ValueError(
                f"expected one of {', '.join(METHODS)} or your own MODULE:FUNCTION, alone or with "
                f"/{WITHOUT_SURFACE}, /{INFORMED} or one of /{', /'.join(get_args(Effort))}; got {name!r}"
            )
        return cls(method, WITHOUT_SURFACE not in suffixes, INFORMED in suffixes, effort)

    @property
    def is_own(self) -> bool:
        """Whether the method is a researcher's function, and not one of ours."""
        return ":" in self.method

    @property
    def name(self) -> str:
        suffixes = self.effort, not self.uses_surface and WITHOUT_SURFACE, self.informed and INFORMED
        return "/".join(part for part in (self.method, *suffixes) if part)
