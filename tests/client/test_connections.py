"""Forks, event loops, crossed answers and proxies."""

import asyncio
import contextlib
import http.server
import multiprocessing
import os
import sys
import threading

import httpx
import numpy as np
import pytest

from onebit_client import AsyncClient, Client, OnebitError, ProtocolError, StatusError, TransportError
from onebit_client._http.proxies import find_proxy
from tests.support.links import draw_link, true_margins
from tests.support.service import free_port

LINK = draw_link()
ELSEWHERE = "http://bench.invalid:8000"  # never dialled: only its proxy is


@pytest.fixture(autouse=True)
def _no_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def gateway(service):
    """A reverse proxy for the service. It sets the headers in `.sets`, and sends `.edit(answer)` back."""

    class Handler(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.seen.append((self.client_address, self.path, self.headers))
            headers = httpx.Headers(dict(self.headers))
            headers.update({"Host": "localhost"} | server.sets)
            path = self.path[self.path.index("/v1") :]
            answer = server.edit(service.http.request(self.command, path, content=body, headers=headers))
            self.send_response_only(answer.status_code)
            for name, value in answer.headers.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(answer.content)
            self.close_connection = server.hangs_up

        do_GET = do_POST

    class Server(http.server.ThreadingHTTPServer):
        def shutdown_request(self, request):
            super().shutdown_request(request)
            self.closed.set()

    with Server(("127.0.0.1", 0), Handler) as server:
        server.url, server.seen, server.sets = f"http://127.0.0.1:{server.server_port}", [], {}
        server.edit, server.hangs_up, server.closed = lambda answer: answer, False, threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture(params=[Client, AsyncClient])
def connect(request):
    """Gives a function that calls `precode` on one client of either kind, and on one loop a process."""
    with contextlib.ExitStack() as stack:

        def make(url):
            client, runners = request.param(url, timeout=30), {}
            if isinstance(client, Client):
                return stack.enter_context(client).precode

            def run(call):
                return runners.setdefault(os.getpid(), asyncio.Runner()).run(call)

            stack.callback(lambda: (run(client.aclose()), runners[os.getpid()].close()))
            return lambda **fields: run(client.precode(**fields))

        yield make


def test_forked_workers_use_connections_of_their_own(gateway, connect):
    precode = connect(gateway.url)

    def check(turn):
        link = LINK | {"direct": LINK["direct"] * np.exp(1j * turn)}
        result = precode(**link, effort="fast")
        assert result.margin == pytest.approx(true_margins(link, result.transmit, result.coefficients).min())

    check(0)
    workers = [multiprocessing.get_context("fork").Process(target=check, args=(n,)) for n in (1, 2, 3)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    check(4)
    assert [worker.exitcode for worker in workers] == [0, 0, 0]
    callers = [caller for caller, *_ in gateway.seen]
    assert callers[0] == callers[-1]
    assert len(set(callers)) == 4


def test_an_async_client_may_outlive_its_event_loop(service):
    client = AsyncClient(service.url)
    assert asyncio.run(client.capabilities()) == asyncio.run(client.capabilities())
    asyncio.run(client.aclose())


def test_an_answer_to_another_request_is_refused_and_its_connection_dropped(gateway, connect):
    precode, answers = connect(gateway.url), []
    gateway.edit = lambda answer: answers.append(answer) or answers[0 if len(answers) == 2 else -1]
    precode(**LINK)
    with pytest.raises(ProtocolError, match="is to request py-"):
        precode(**LINK)
    precode(**LINK)
    assert gateway.seen[0][0] == gateway.seen[1][0] != gateway.seen[2][0]


def test_a_gateway_may_set_its_own_request_id_and_still_cannot_cross_answers(gateway, connect):
    precode, answers = connect(gateway.url), []
    gateway.sets = {"X-Request-ID": "the-gateways"}
    gateway.edit = lambda answer: answers.append(answer) or answers[0]
    assert precode(**LINK).margin > 0
    with pytest.raises(ProtocolError):
        precode(**LINK)


def test_a_connection_that_was_closed_while_idle_is_replaced(gateway, connect):
    precode, gateway.hangs_up = connect(gateway.url), True
    for _ in range(2):
        gateway.closed.clear()
        assert precode(**LINK).margin > 0
        assert gateway.closed.wait(30)


def test_a_path_prefix_and_a_gateways_cookie_are_kept(gateway, connect):
    precode = connect(f"{gateway.url}/lab%201/")
    gateway.edit = lambda answer: answer.headers.update({"Set-Cookie": "node=3"}) or answer
    precode(**LINK)
    precode(**LINK)
    assert [(path, headers["Cookie"]) for _, path, headers in gateway.seen] == [
        ("/lab%201/v1/precode", None),
        ("/lab%201/v1/precode", "node=3"),
    ]


@pytest.mark.parametrize(
    "variables",
    [
        {"http_proxy": "http://127.0.0.1:1"},
        {"ALL_PROXY": "socks5://127.0.0.1:1"},
        {"all_proxy": "socks://127.0.0.1:1/", "HTTPS_PROXY": "http://[broken"},
        {"NO_PROXY": "localhost,::1/128,fd00::/8,[::1]:80"},
    ],
)
def test_loopback_works_whatever_the_proxy_variables(service, connect, monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert connect(service.url)(**LINK, effort="fast").margin > 0


@pytest.mark.parametrize(
    "proxy", ["socks5://me:secret@127.0.0.1:1", "socks://me:secret@x", "me:secret@x:port"]
)
def test_an_unusable_proxy_is_named_without_its_password(connect, monkeypatch, proxy):
    monkeypatch.setitem(sys.modules, "socksio", None)
    monkeypatch.setenv("ALL_PROXY", proxy)
    with pytest.raises(OnebitError, match=r"ALL_PROXY .* add bench.invalid to NO_PROXY") as caught:
        connect(ELSEWHERE)
    assert "secret" not in str(caught.value)


def test_a_proxy_is_used_and_named_when_it_fails(gateway, connect, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "::1/128")
    monkeypatch.setenv("http_proxy", gateway.url)
    precode = connect(ELSEWHERE)
    assert precode(**LINK).margin > 0
    gateway.edit = lambda _: httpx.Response(407, text="Who are you?")
    with pytest.raises(StatusError, match=r"HTTP 407 .* proxy in http_proxy"):
        precode(**LINK)
    monkeypatch.setenv("http_proxy", f"127.0.0.1:{free_port()}")
    with pytest.raises(TransportError, match="through the proxy in http_proxy"):
        connect(ELSEWHERE)(**LINK)


@pytest.mark.parametrize(
    ("host", "exempting", "others"),
    [
        ("a.lab.example", "* lab.example .lab.example *.lab.example A.Lab.Example:8000", "ab.example a.lab"),
        ("lab.example", "lab.example http://lab.example", ".lab.example https://lab.example lab.example:80"),
        ("192.0.2.7", "192.0.2.7 192.0.2.0/24 192.0.2.7:8000", "192.0.2.70 192.0.3.0/24 ::/0"),
        ("[2001:db8::7]", "2001:db8::7 2001:db8::/32 [2001:db8::7] [2001:db8::7]:8000", "::1/128 [ :"),
    ],
)
def test_no_proxy_takes_domains_addresses_and_networks(monkeypatch, host, exempting, others):
    monkeypatch.setenv("HTTP_PROXY", "proxy.invalid:3128")
    for entry in [*exempting.split(), *others.split()]:
        monkeypatch.setenv("NO_PROXY", f"localhost, {entry}")
        assert (find_proxy(httpx.URL(f"http://{host}:8000")) is None) == (entry in exempting.split()), entry


@pytest.mark.parametrize("framing", ["length", "chunks", "until_closed", "cut_short"])
def test_an_answer_is_read_however_it_is_framed(service, framing):
    class Handler(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_POST(self):
            asked = self.rfile.read(int(self.headers["Content-Length"]))
            body = service.http.post("/v1/precode", content=asked).content + b" " * 2**21
            head, body = {
                "length": (b"Content-Length: %d" % len(body), body),
                "chunks": (b"Transfer-Encoding: chunked", b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body)),
                "until_closed": (b"Connection: close", body),
                "cut_short": (b"Content-Length: %d" % len(body), body[:-1]),
            }[framing]
            self.wfile.write(b"HTTP/1.1 200 OK\r\n%b\r\n\r\n%b" % (head, body))
            self.close_connection = framing in ("until_closed", "cut_short")

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        with Client(f"http://127.0.0.1:{server.server_port}") as client:
            for _ in range(2):
                with pytest.raises(TransportError) if framing == "cut_short" else contextlib.nullcontext():
                    assert client.precode(**LINK, effort="fast").margin > 0
        server.shutdown()


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_an_interrupted_precode_deletes_the_job_that_it_made(kind):
    methods, interrupt = [], KeyboardInterrupt if kind is Client else asyncio.CancelledError

    def answer(request):
        methods.append(request.method)
        if request.url.path == "/v1/precode":
            return httpx.Response(413, json={"title": "", "status": 413, "detail": "", "code": "use_jobs"})
        if request.method == "GET":
            raise interrupt
        return httpx.Response(202, json={"id": "a", "status": "queued"})

    client = kind(ELSEWHERE, transport=httpx.MockTransport(answer))
    with pytest.raises(interrupt):
        asyncio.run(client.precode(**LINK))
    assert methods == ["POST", "POST", "GET", "DELETE"]
