"""The precoding methods. To add one, write a module that defines a `Method` and list it here."""

from typing import get_args

from onebit.precoding.methods import (
    gemm,
    joint,
    md,
    slp_quantized,
    slp_unquantized,
    squid,
    zero_forcing,
)
from onebit.precoding.methods.method import Method
from onebit.precoding.model.problem import Kind

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        joint.JOINT,
        md.MD,
        gemm.GEMM,
        slp_unquantized.SLP_UNQUANTIZED,
        slp_quantized.SLP_QUANTIZED,
        zero_forcing.ZF_QUANTIZED,
        zero_forcing.ZF_UNQUANTIZED,
        squid.SQUID,
    )
}


def methods_by_kind() -> dict[str, list[str]]:
    return {kind: [name for name, method in METHODS.items() if method.takes(kind)] for kind in get_args(Kind)}
