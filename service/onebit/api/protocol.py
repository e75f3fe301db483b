"""HTTP/1.1 on a connection: httptools for ordinary requests, and h11 from the first that is not.

httptools is several times quicker. But it drops the body of a request that offers HTTP/2, as Java's client
does, refuses the bare line feeds of a hand-written controller, checks no Host and puts no bound on a head's
size. Section numbers are RFC 9112's.

This is the one file that uses private names of uvicorn and h11, whose versions pyproject.toml caps.
"""

import asyncio
import re
from typing import Any, cast

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from onebit.api.errors import problem_response

MAX_HEAD, MAX_ORDINARY_HEAD = 65536, 8192
LINE_ENDS = b"\r\n"  # ignored between requests (2.2): a controller's println sends one after its body
_HOST = rb"[\w.~!$&'()*+,;=%:\[\]-]*"
_PLAIN = rb"(?:(?!(?:host|content-length|transfer-encoding|upgrade|proxy-connection):)[a-z0-9-]+:[ -~]*\r\n)*"
# One Host and at most one Content-Length, in either order.
ORDINARY_HEAD = re.compile(
    rb"(?:GET|HEAD|POST|DELETE) /[\w/.?=&%%-]* HTTP/1\.1\r\n"
    rb"(?i:%(plain)b(?P<host>%(host)b)?(?:content-length: ?(?P<length>\d{1,18})\r\n%(plain)b)?"
    rb"(?(host)|%(host)b))\r\n" % {b"plain": _PLAIN, b"host": rb"host: ?%b\r\n%b" % (_HOST, _PLAIN)}
)
ABSOLUTE_TARGET = re.compile(rb"(?i:https?)://(?P<host>[^/?]+)/?(?P<rest>.*)")


class _Parser(h11.Connection):
    """h11 with the rules that it leaves to a server."""

    fault = ""

    def next_event(self) -> Any:
        waiting = self._receive_buffer
        if self.their_state in (h11.IDLE, h11.DONE):
            waiting.maybe_extract_at_most(len(waiting) - len(bytes(waiting).lstrip(LINE_ENDS)))
        before = len(waiting)
        try:
            event = super().next_event()
            return _checked(event, before - len(waiting)) if isinstance(event, h11.Request) else event
        except h11.RemoteProtocolError as error:
            # The rest of h11's message quotes the line, which may hold the API key.
            self.fault = "it is too long" if error.error_status_hint == 431 else str(error).split(": b")[0]
            raise


def _checked(request: h11.Request, head_bytes: int) -> h11.Request:
    if head_bytes > MAX_HEAD:  # h11 bounds only a head that comes in pieces
        raise h11.RemoteProtocolError("", error_status_hint=431)
    target, headers, named = request.target, list(request.headers), dict(request.headers)
    hosts = [named.get(b"host", b"")]
    if absolute := ABSOLUTE_TARGET.fullmatch(target):  # its host replaces the header's (3.2.2)
        target = b"/" + absolute["rest"]
        headers = [(b"host", absolute["host"]), *(header for header in headers if header[0] != b"host")]
        hosts.append(absolute["host"])
    if not all(re.fullmatch(_HOST, host) for host in hosts):
        raise h11.RemoteProtocolError("Host is not a name or address with an optional port")
    if b"transfer-encoding" in named and b"content-length" in named:  # a proxy may frame it otherwise (6.1)
        headers.append((b"connection", b"close"))
    version = request.http_version
    return h11.Request(method=request.method, target=target, headers=headers, http_version=version)


class _GeneralProtocol(H11Protocol):
    conn: _Parser

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]  # as uvicorn's
        super().connection_made(transport)
        self.conn = _Parser(h11.SERVER, MAX_HEAD)

    def data_received(self, data: bytes) -> None:
        state = self.conn.their_state
        if state is h11.IDLE and not self.conn.trailing_data[0] and not data.lstrip(LINE_ENDS):
            return  # the keep-alive timer runs on
        if state is not h11.MUST_CLOSE:  # nothing counts after a last request (9.6)
            super().data_received(data)

    def send_400_response(self, msg: str) -> None:
        if self.conn.our_state in (h11.IDLE, h11.SEND_RESPONSE):
            detail = f"The request is not valid HTTP/1.1: {self.conn.fault}."
            problem = problem_response(400, detail, {"Connection": "close"})
            head = b"".join(b"%b: %b\r\n" % header for header in problem.raw_headers)
            self.transport.write(b"HTTP/1.1 400 Bad Request\r\n%b\r\n%b" % (head, bytes(problem.body)))
        self.transport.close()


class _JoinedWrite:
    """A transport that sends an answer's head with its body, so that the caller is woken once."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._waiting: list[bytes] | None = []
        self.close, self.is_closing = transport.close, transport.is_closing

    def write(self, data: bytes) -> None:
        if self._waiting is None:
            self._transport.write(data)
        elif self._waiting:
            self._transport.writelines([*self._waiting, data])
            self._waiting = None
        else:
            self._waiting.append(data)


class HttpProtocol(HttpToolsProtocol):
    """Gives httptools one request at a time, so that the connection can change hands between any two."""

    _unread = 0  # bytes of the present request that are still to come
    _early = b""  # what has come of later requests before its answer

    def data_received(self, data: bytes) -> None:
        if self._unread:
            self._feed(data)
        elif not self._early and not (data := data.lstrip(LINE_ENDS)):
            return  # still reading, so a hang-up is seen, and the keep-alive timer runs on
        elif self.cycle and not self.cycle.response_complete:
            self._early += data
            self.flow.pause_reading()
        elif head := ORDINARY_HEAD.match(data, 0, MAX_ORDINARY_HEAD):
            self._unread = head.end() + int(head["length"] or 0)
            self._feed(data)
        else:
            self._hand_to_h11(data)

    def on_headers_complete(self) -> None:
        super().on_headers_complete()
        if self.scope["method"] == "POST" and not self.expect_100_continue:  # so a body follows each head
            self.cycle.transport = cast(asyncio.Transport, _JoinedWrite(self.transport))

    def on_body(self, body: bytes) -> None:
        if not self.cycle.body:
            self.cycle.body = b""  # type: ignore[assignment]  # unlike a bytearray, it takes a chunk uncopied
        super().on_body(body)

    def on_response_complete(self) -> None:
        super().on_response_complete()
        early, self._early = self._early, b""
        if early and not self.transport.is_closing():
            self.data_received(early)

    def _feed(self, data: bytes) -> None:
        present, later = data[: self._unread], data[self._unread :]
        self._unread -= len(present)
        super().data_received(present)
        if later and not self.transport.is_closing():
            self.data_received(later)

    def _hand_to_h11(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self.connections.discard(self)
        successor = _GeneralProtocol(self.config, self.server_state, self.app_state, self.loop)
        self.transport.set_protocol(successor)
        successor.connection_made(self.transport)
        successor.data_received(data)


class WindowsHttpProtocol(HttpProtocol):
    """Windows' select() fails, and the event loop with it, beyond 512 sockets."""

    MAX_CONNECTIONS = 500

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]  # as uvicorn's
        super().connection_made(transport)
        if len(self.connections) > self.MAX_CONNECTIONS:
            transport.abort()
