"""What the service answers. Unknown fields are skipped, so that a client can talk to a later service."""

from datetime import datetime
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict

from onebit_client.schemas._array_fields import AnswerArray, AnswerBlock

JobStatus: TypeAlias = Literal["queued", "running", "succeeded", "failed", "cancelled"]


def _require_all(schema: dict[str, Any]) -> None:
    """The service always sends every field, null or not."""
    schema["required"] = list(schema["properties"])


class Answer(BaseModel):
    model_config = ConfigDict(
        extra="ignore",
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
        json_schema_extra=_require_all,
    )


class IrsDesign(Answer):
    """The surface's setting."""

    coefficients: AnswerArray
    """(N,) complex."""
    phases: list[float]
    """(N,) their angles in radians, from -pi to pi."""
    state_indices: list[int] | None = None
    """(N,) places in the table of states, from 0; null for continuous phases."""


class SolveInfo(Answer):
    """How the solve went."""

    status: str
    """`solved`, or `time_limit` when the limit cut the search short."""
    method: str
    iterations: int
    solve_ms: float
    warnings: list[str]
    """A margin of 0 or less is one, with its likely cause."""


class Margins(Answer):
    margin: float | None
    """The least safety margin, in the request's units. Positive: no noiseless errors. Null for a waveform."""
    margin_per_user: list[float] | None
    """(K,) each user's least margin."""
    sep_bound: float | None = None
    """A bound on the worst symbol error probability; null without a noise power."""
    sep_per_user: list[float] | None = None
    """(K,) each user's exact mean symbol error probability; null without a noise power."""
    gain_per_user: list[float] | None = None
    """(K,) the size of the least-squares gain from symbols to noiseless samples, over the whole block."""
    evm_per_user: list[float] | None = None
    """(K,) the root mean square error after dividing by that gain, as a share of the symbols'."""
    out_of_band_db: float | None = None
    """The mean power sent on unused subcarriers against used ones; null unless some are unused."""


class PrecodeResponse(Margins):
    """A design and how well it does."""

    transmit: AnswerBlock
    """(M, T), or (M, B (C + F)) with `ofdm`. Each part is plus or minus sqrt(P / 2M), if it is one-bit."""
    irs: IrsDesign | None
    """Null without a surface."""
    margin_upper_bound: float | None
    """No one-bit block beats it at the returned coefficients. Null except for narrowband PSK."""
    info: SolveInfo


class EvaluateResponse(Margins):
    """How well a given design does."""

    warnings: list[str]


class Capabilities(Answer):
    """What this service offers."""

    version: str
    methods: list[str]
    problems: dict[str, list[str]] = {}
    """The methods that take each kind of problem: `psk`, `qam`, `waveform` and `ofdm`."""
    limits: dict[str, int]


class JobInfo(Answer):
    """A queued solve."""

    id: str
    status: JobStatus
    progress: float = 0.0
    """From 0 to 1."""
    created_at: datetime | None = None
    finished_at: datetime | None = None
    expires_at: datetime | None = None
    """When a finished job and its result are removed."""
    error: str | None = None
    """Why a job failed."""


class JobList(Answer):
    """One page of jobs, newest first."""

    jobs: list[JobInfo]
    next_cursor: str | None = None
    """Fetches the next page; null on the last."""


class ProblemDetails(Answer):
    """An error, as in RFC 9457."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    """Names the field, what was expected and what came."""
    code: str | None = None
    """A stable word for programs. `use_jobs`: send the same body to /v1/jobs."""
    field: str | None = None
    """The dotted path of the field at fault, if one is."""
    values: dict[str, Any] = {}
    """What goes with the code, such as a size and its limit."""
