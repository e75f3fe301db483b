"""Where the least of many positive numbers is, by one reduction: each carries its index in its last bits."""

from typing import Any

from onebit.precoding.kernels.simd import _FLOATS, _INTS, _operation


def _tagged(builder: Any, values: Any, tags: Any) -> Any:
    values, tags = builder.bitcast(values, _INTS), builder.bitcast(tags, _INTS)
    return builder.bitcast(builder.xor(values, tags), _FLOATS)


def _masked(builder: Any, values: Any, mask: Any) -> Any:
    values, mask = builder.bitcast(values, _INTS), builder.bitcast(mask, _INTS)
    return builder.bitcast(builder.and_(values, mask), _FLOATS)


tagged, masked = _operation(_tagged), _operation(_masked)  # the bitwise xor and and of two vectors
