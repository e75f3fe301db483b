"""How large a request may be."""

from pydantic import BaseModel, ConfigDict, PositiveInt


class Limits(BaseModel):
    """Each is the largest value accepted, for K users, M antennas, N elements and T slots."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    max_body_bytes: PositiveInt = 256 * 2**20
    """Bytes in a request's body."""
    max_json_values: PositiveInt = 5_000_000
    """Numbers and lists written out in a body. Parsed, each takes up to 80 bytes; base64 counts as one."""
    max_users: PositiveInt = 256
    """K."""
    max_antennas: PositiveInt = 4096
    """M."""
    max_elements: PositiveInt = 16_384
    """N."""
    max_slots: PositiveInt = 1_000_000
    """T."""
    max_symbols: PositiveInt = 64_000_000
    """K x T."""
    max_samples: PositiveInt = 2**27
    """M x T."""
    max_unpacked_samples: PositiveInt = 2**24
    """M x T of a block held as complex numbers: a `json` or `base64` answer, or one to evaluate."""
    max_cascade_entries: PositiveInt = 2**25
    """Entries of the path by the surface: K x N x M if cascaded, else N x (K + M)."""
    max_gram_entries: PositiveInt = 2**22
    """K x K x M. The solver holds a table of 8 bytes for each."""
    max_synchronous_work: PositiveInt = 8_000_000
    """K x M x (T + N) on /v1/precode; weighted up for many users, effort `best` or a comparison method."""
