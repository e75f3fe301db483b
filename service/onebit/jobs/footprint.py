"""How much of the store a job can come to take."""

from onebit.precoding import METHODS, Problem
from onebit.wire.sizes import Sizes
from onebit_client.schemas import PrecodeRequest

# For one real value. A double in JSON has at most 24 characters, and a comma.
ENCODED_BYTES = {"json": 25, "base64": 32 / 3, "bits": 1 / 6}
DOUBLE_BYTES = 8
SLOT_BYTES = 4  # brackets, and a slot's share of its step's record
FIXED_BYTES = 2**14


def footprint(request: PrecodeRequest, problem: Problem) -> int:
    """A bound on the bytes of its answer and of its steps, which are kept until the answer is stored."""
    sizes = Sizes.of(request)
    in_steps = 1 / 8 if METHODS[request.method].one_bit else DOUBLE_BYTES
    solved = problem.link.frame_count(sizes.slots) * problem.link.fft_size  # a stream's windows overlap
    block = (
        2 * sizes.antennas * (sizes.samples * ENCODED_BYTES[request.response_encoding] + solved * in_steps)
    )
    channel = 2 * sizes.users * sizes.antennas * DOUBLE_BYTES
    lists = 8 * (sizes.users + sizes.elements) * ENCODED_BYTES["json"]
    return int(block + channel + lists) + SLOT_BYTES * (sizes.antennas + sizes.slots) + FIXED_BYTES
