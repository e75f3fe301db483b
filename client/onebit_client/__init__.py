"""Client of the onebit-precoder service: NumPy arrays in, typed results out."""

from onebit_client._async_client import AsyncClient
from onebit_client._client import Client
from onebit_client._job import AsyncJob, Job
from onebit_client._request import build_request
from onebit_client._result import Evaluation, PrecodeResult
from onebit_client.errors import (
    AuthenticationError,
    ConflictError,
    InvalidRequestError,
    JobFailedError,
    NotFoundError,
    OnebitError,
    ProtocolError,
    RequestTimeoutError,
    StatusError,
    TooLargeError,
    TransportError,
    UnavailableError,
)
from onebit_client.schemas import PrecodeRequest

__all__ = [
    "AsyncClient",
    "AsyncJob",
    "AuthenticationError",
    "Client",
    "ConflictError",
    "Evaluation",
    "InvalidRequestError",
    "Job",
    "JobFailedError",
    "NotFoundError",
    "OnebitError",
    "PrecodeRequest",
    "PrecodeResult",
    "ProtocolError",
    "RequestTimeoutError",
    "StatusError",
    "TooLargeError",
    "TransportError",
    "UnavailableError",
    "build_request",
]
