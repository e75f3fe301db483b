"""Posting over plain HTTP on a socket, with under half the Python work of httpx.

This is no httpx transport, because most of httpx's time goes on what it does around its transport.
"""

import contextlib
import functools
import http.client
import re
import socket
import time
from collections.abc import Mapping

import httpx

from onebit_client._http.connection import KEEPALIVE_SECONDS, MAX_CONNECTIONS, Route

MAX_ORDINARY_HEAD = 4096
MAX_READ = 2**20
_OTHER_HEADERS = rb"(?:(?!content-length:|transfer-encoding:|connection:)[\w-]+: [ -~]*\r\n)*"
# The service's usual answer. Any other, such as a gateway's, is left to the standard library.
ORDINARY_HEAD = re.compile(
    rb"(?i)HTTP/1\.1 200 OK\r\n(%bcontent-length: (\d{1,18})\r\n%b)\r\n" % (_OTHER_HEADERS, _OTHER_HEADERS)
)
HEADER = re.compile(rb"(.*?): (.*)\r\n")


class PlainPool:
    """Answers and fails as httpx does. Thread-safe: a connection is taken off the list while in use."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._idle: list[tuple[socket.socket, float]] = []
        self._opening = functools.cache(functools.partial(_opening, route))
        self._closed = False

    def post(self, path: str, content: bytes, headers: Mapping[str, str]) -> httpx.Response:
        """The headers must be printable ASCII."""
        request, opening = self._opening(path)
        head = f"{opening}{_lines(headers)}Content-Length: {len(content)}\r\n\r\n"
        connection = self._reuse() or self._connect()
        try:
            connection.settimeout(self._route.timeout.read)
            with contextlib.suppress(ConnectionError):  # a refusal may have come before the body was read
                connection.sendall(head.encode() + content)
            status, fields, body, will_close = _receive(connection)
        except BaseException as error:
            connection.close()  # also on Ctrl-C, or its answer would be the next call's
            if isinstance(error, TimeoutError):
                raise httpx.ReadTimeout(str(error)) from error
            if isinstance(error, OSError | http.client.HTTPException):
                raise httpx.ReadError(str(error)) from error
            raise
        if will_close or self._closed or len(self._idle) >= MAX_CONNECTIONS:
            connection.close()
        else:
            self._idle.append((connection, time.monotonic()))
        return httpx.Response(status, headers=fields, content=body, request=request)

    def close(self) -> None:
        self._closed = True
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop()[0].close()

    def _reuse(self) -> socket.socket | None:
        with contextlib.suppress(IndexError):
            while True:
                connection, since = self._idle.pop()
                if time.monotonic() - since < KEEPALIVE_SECONDS and _is_silent(connection):
                    return connection
                connection.close()
        return None

    def _connect(self) -> socket.socket:
        url = self._route.url
        try:
            connection = socket.create_connection((url.host, url.port or 80), self._route.timeout.connect)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            raise httpx.ConnectError(str(error)) from error
        return connection


def _opening(route: Route, path: str) -> tuple[httpx.Request, str]:
    """What all requests to a path share."""
    target = route.url.raw_path.decode().rstrip("/") + path
    headers = {"Host": route.url.netloc.decode(), "Accept-Encoding": "identity"} | route.headers
    request = httpx.Request("POST", route.url.copy_with(raw_path=target.encode()))
    return request, f"POST {target} HTTP/1.1\r\n{_lines(headers)}"


def _lines(headers: Mapping[str, str]) -> str:
    return "".join([f"{name}: {value}\r\n" for name, value in headers.items()])


def _receive(connection: socket.socket) -> tuple[int, list[tuple[bytes, bytes]], bytes, bool]:
    """An answer's status, headers and body, and whether the connection ends with it."""
    if not (head := ORDINARY_HEAD.match(connection.recv(MAX_ORDINARY_HEAD, socket.MSG_PEEK))):
        with http.client.HTTPResponse(connection) as answer:
            answer.begin()
            fields = [
                (name.encode("latin-1"), value.encode("latin-1")) for name, value in answer.getheaders()
            ]
            return answer.status, fields, answer.read(), answer.will_close
    chunks, left = [], head.end() + int(head[2])
    while left:
        chunks.append(chunk := connection.recv(min(left, MAX_READ)))
        if not chunk:
            raise ConnectionError("it closed before the whole answer came")
        left -= len(chunk)
    chunks[0] = chunks[0][head.end() :]
    return 200, HEADER.findall(head[1]), b"".join(chunks), False


def _is_silent(idle: socket.socket) -> bool:
    """Anything to read on an idle connection means that the service has closed it."""
    idle.setblocking(False)
    try:
        idle.recv(1, socket.MSG_PEEK)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
