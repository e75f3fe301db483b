"""A client's connections. Each process has its own, or workers would read each other's answers."""

import asyncio
import os
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import httpx

from onebit_client._http.connection import Route, new_request_id
from onebit_client._http.plain import PlainPool
from onebit_client.errors import ProtocolError

MAX_PLAIN_BYTES = 2**22  # the plain pool's timeout covers a whole upload, and httpx's only a stall

Pools = TypeVar("Pools")

# What a fork inherited is kept open: closing it could end the parent's TLS, or take it off its event loop.
_inherited: list[object] = []


class _Session(Generic[Pools]):
    """Has pools, which are made afresh for another process or event loop."""

    def __init__(self, route: Route, make: Callable[[], Pools]) -> None:
        self._route, self._make = route, make
        self._pools, self._process = make(), os.getpid()
        self._loop: object = None
        self._closed = False

    def _own_pools(self, loop: object = None, *, closing: bool = False) -> Pools:
        if closing:
            self._closed = True
        elif self._closed:
            raise RuntimeError("Cannot send a request, as the client has been closed.")
        forked = self._process != os.getpid()
        if forked or self._loop not in (None, loop):
            if forked:
                _inherited.append(self._pools)
            self._pools, self._process = self._make(), os.getpid()
        self._loop = loop
        return self._pools

    def _accept(self, response: httpx.Response, request_id: str) -> httpx.Response:
        try:
            return self._route.accept(response, request_id)
        except ProtocolError:
            self._pools = self._make()  # on that connection, every later answer could be one behind
            raise


class Session(_Session[tuple[httpx.Client, PlainPool]]):
    def __init__(self, route: Route, transport: httpx.BaseTransport | None) -> None:
        super().__init__(
            route, lambda: (route.open(httpx.Client, httpx.HTTPTransport, transport), PlainPool(route))
        )
        self._plain = transport is None and route.is_plain

    def send(self, method: str, path: str, **options: Any) -> httpx.Response:
        http, plain = self._own_pools()
        request_id, headers = new_request_id(options.pop("headers", {}))
        small_post = options.keys() == {"content"} and len(options["content"]) <= MAX_PLAIN_BYTES
        with self._route.transport_errors():
            if self._plain and small_post:
                response = plain.post(path, options["content"], headers)
            else:
                response = http.request(method, path, headers=headers, **options)
        if self._plain and "set-cookie" in response.headers:  # a gateway's, which httpx will send back
            http.cookies.extract_cookies(response)
            self._plain = False
        return self._accept(response, request_id)

    def close(self) -> None:
        for pool in self._own_pools(closing=True):
            pool.close()


class AsyncSession(_Session[httpx.AsyncClient]):
    def __init__(self, route: Route, transport: httpx.AsyncBaseTransport | None) -> None:
        super().__init__(route, lambda: route.open(httpx.AsyncClient, httpx.AsyncHTTPTransport, transport))

    async def send(self, method: str, path: str, **options: Any) -> httpx.Response:
        http = self._own_pools(asyncio.get_running_loop())
        request_id, headers = new_request_id(options.pop("headers", {}))
        with self._route.transport_errors():
            response = await http.request(method, path, headers=headers, **options)
        return self._accept(response, request_id)

    async def aclose(self) -> None:
        await self._own_pools(asyncio.get_running_loop(), closing=True).aclose()
