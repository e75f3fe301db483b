"""The wire schemas. The service imports these, so they are defined once."""

from onebit_client.schemas._figures import FIGURES
from onebit_client.schemas._requests import (
    ChannelSpec,
    EvaluateRequest,
    IrsSpec,
    MdSpec,
    OfdmSpec,
    PrecodeRequest,
    StreamSpec,
    StuckSpec,
)
from onebit_client.schemas._responses import (
    Capabilities,
    EvaluateResponse,
    IrsDesign,
    JobInfo,
    JobList,
    JobStatus,
    PrecodeResponse,
    ProblemDetails,
    SolveInfo,
)
from onebit_client.schemas._sweeps import (
    EstimatedChannel,
    EstimateRequest,
    EstimateResponse,
    PreviousChannel,
    SweptSurface,
)

__all__ = [
    "FIGURES",
    "Capabilities",
    "ChannelSpec",
    "EstimateRequest",
    "EstimateResponse",
    "EstimatedChannel",
    "EvaluateRequest",
    "EvaluateResponse",
    "IrsDesign",
    "IrsSpec",
    "JobInfo",
    "JobList",
    "JobStatus",
    "MdSpec",
    "OfdmSpec",
    "PrecodeRequest",
    "PrecodeResponse",
    "PreviousChannel",
    "ProblemDetails",
    "SolveInfo",
    "StreamSpec",
    "StuckSpec",
    "SweptSurface",
]
