"""The blocking client."""

import os
from typing import Any, Self, Unpack

import httpx
from numpy.typing import ArrayLike

from onebit_client._http import DEFAULT_TIMEOUT, connection_options, json_body, read_answer, transport_errors
from onebit_client._request import RequestFields, as_evaluation, as_request
from onebit_client._result import Evaluation, PrecodeResult
from onebit_client.schemas import Capabilities, EvaluateResponse, PrecodeRequest, PrecodeResponse


class Client:
    """Calls a precoding service. Keep one for many calls: it reuses its connections. Thread-safe.

    `url` defaults to $ONEBIT_URL, else http://127.0.0.1:8000, and `api_key` to $ONEBIT_API_KEY.
    `timeout` is the seconds to wait for an answer; None waits for ever. `verify` may be the path of a
    certificate to trust.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        api_key: str | None = None,
        timeout: float | None = DEFAULT_TIMEOUT,
        verify: bool | str | os.PathLike[str] = True,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._http = httpx.Client(**connection_options(url, api_key, timeout, verify), transport=transport)

    def precode(
        self, request: PrecodeRequest | None = None, /, **fields: Unpack[RequestFields]
    ) -> PrecodeResult:
        """Design a transmit block and the surface's setting, from a request or `build_request`'s keywords."""
        response = self._send("POST", "/v1/precode", **json_body(as_request(request, fields)))
        return PrecodeResult.from_response(read_answer(response, PrecodeResponse))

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
        body = json_body(as_evaluation(request, fields, transmit, coefficients))
        response = self._send("POST", "/v1/evaluate", **body)
        return Evaluation.from_response(read_answer(response, EvaluateResponse))

    def capabilities(self) -> Capabilities:
        """The service's version, methods and limits."""
        return read_answer(self._send("GET", "/v1/capabilities"), Capabilities)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _send(self, method: str, path: str, **options: Any) -> httpx.Response:
        with transport_errors(self._http.base_url):
            return self._http.request(method, path, **options)
