"""The asyncio client."""

import os
from typing import Any, Self, Unpack

import httpx
from numpy.typing import ArrayLike

from onebit_client._http import DEFAULT_TIMEOUT, connection_options, json_body, read_answer, transport_errors
from onebit_client._request import RequestFields, as_evaluation, as_request
from onebit_client._result import Evaluation, PrecodeResult
from onebit_client.schemas import Capabilities, EvaluateResponse, PrecodeRequest, PrecodeResponse


class AsyncClient:
    """`Client` for asyncio: the same arguments and calls, awaited."""

    def __init__(
        self,
        url: str | None = None,
        *,
        api_key: str | None = None,
        timeout: float | None = DEFAULT_TIMEOUT,
        verify: bool | str | os.PathLike[str] = True,
        transport: httpx.AsyncBaseTransport | None = None,
    ) -> None:
        self._http = httpx.AsyncClient(
            **connection_options(url, api_key, timeout, verify), transport=transport
        )

    async def precode(
        self, request: PrecodeRequest | None = None, /, **fields: Unpack[RequestFields]
    ) -> PrecodeResult:
        """Design a transmit block and the surface's setting, from a request or `build_request`'s keywords."""
        response = await self._send("POST", "/v1/precode", **json_body(as_request(request, fields)))
        return PrecodeResult.from_response(read_answer(response, PrecodeResponse))

    async def evaluate(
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
        response = await self._send("POST", "/v1/evaluate", **body)
        return Evaluation.from_response(read_answer(response, EvaluateResponse))

    async def capabilities(self) -> Capabilities:
        """The service's version, methods and limits."""
        return read_answer(await self._send("GET", "/v1/capabilities"), Capabilities)

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.aclose()

    async def _send(self, method: str, path: str, **options: Any) -> httpx.Response:
        with transport_errors(self._http.base_url):
            return await self._http.request(method, path, **options)
