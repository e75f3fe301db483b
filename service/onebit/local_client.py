"""The client that needs no service."""

from collections.abc import Callable
from functools import partial
from typing import Self, TypeVar, Unpack

from numpy.typing import ArrayLike
from pydantic import BaseModel

from onebit import calls, precoding, wire
from onebit.settings import load_settings
from onebit.wire.answer import Answer
from onebit_client import (
    ChannelEstimate,
    Evaluation,
    InvalidRequestError,
    PrecodeRequest,
    PrecodeResult,
    TooLargeError,
)
from onebit_client.schemas import EstimateResponse, EvaluateResponse, PrecodeResponse
from onebit_client.schemas.keywords import RequestFields, as_evaluation, as_request
from onebit_client.schemas.sweep_keywords import SweepFields, as_sweep

Request = TypeVar("Request")
Response = TypeVar("Response", bound=BaseModel)


class LocalClient:
    """`Client`'s calls, with the same keywords, results and errors, solved in this process. Thread-safe.

    `threads` defaults to $ONEBIT_THREADS, else the cores available: give 1 in the workers of a process pool.
    Making one loads the kernels, which the first on a machine has to compile.
    """

    def __init__(self, *, threads: int | None = None) -> None:
        settings = load_settings(threads=threads)
        # Nothing is encoded here, so a block may be as long as the most compact answer's.
        self._limits = settings.limits.model_copy(update={"max_unpacked_samples": settings.max_samples})
        self._threads = settings.threads
        self._workers = precoding.Workers(settings.threads)
        precoding.warm_up()

    def precode(
        self, request: PrecodeRequest | None = None, /, **fields: Unpack[RequestFields]
    ) -> PrecodeResult:
        """Design a transmit block and the surface's setting, from a request or `build_request`'s keywords."""
        asked = as_request(request, fields)
        return PrecodeResult.from_response(self._call(calls.precode, asked, PrecodeResponse))

    def evaluate(
        self,
        request: PrecodeRequest | None = None,
        /,
        *,
        transmit: ArrayLike,
        coefficients: ArrayLike | None = None,
        **fields: Unpack[RequestFields],
    ) -> Evaluation:
        """Judge any (M, T) block and (N,) coefficients on the request's channel and symbols."""
        asked = as_evaluation(request, fields, transmit, coefficients)
        return Evaluation.from_response(self._call(calls.evaluate, asked, EvaluateResponse))

    def estimate(self, **fields: Unpack[SweepFields]) -> ChannelEstimate:
        """The channel and its error, from (P, K, M) `measurements` under (P, N) `patterns`."""
        return ChannelEstimate.from_response(self._call(calls.estimate, as_sweep(fields), EstimateResponse))

    def close(self) -> None:
        self._workers.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Callable[[], "LocalClient"], tuple[()]]:
        """So that it can be sent to a process pool, whose worker makes its own."""
        return partial(LocalClient, threads=self._threads), ()

    def _call(
        self, call: Callable[[Request, calls.Context], Answer], request: Request, schema: type[Response]
    ) -> Response:
        try:
            return schema.model_validate(call(request, calls.Context(self._limits, self._workers)).values())
        except wire.Refusal as refusal:
            error = TooLargeError if refusal.status == 413 else InvalidRequestError
            facts = {name: getattr(refusal, name) for name in ("status", "code", "field", "values")}
            raise error(refusal.detail, **facts) from None
