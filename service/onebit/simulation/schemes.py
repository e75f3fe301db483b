"""A scheme is a method with or without the surface, named like `md` or `md/no-irs`."""

from dataclasses import dataclass

from onebit.precoding import METHODS

WITHOUT_SURFACE = "/no-irs"
# The paper's eight, after ours.
DEFAULT_SCHEMES = (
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


@dataclass(frozen=True)
class Scheme:
    method: str
    uses_surface: bool

    @classmethod
    def named(cls, name: str) -> "Scheme":
        method = name.removesuffix(WITHOUT_SURFACE)
        if method not in METHODS:
            raise ValueError(
                f"expected one of {', '.join(METHODS)}, alone or with {WITHOUT_SURFACE}; got {name!r}"
            )
        return cls(method, method == name)

    @property
    def name(self) -> str:
        return self.method + ("" if self.uses_surface else WITHOUT_SURFACE)
