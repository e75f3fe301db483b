import asyncio
import pickle
import socket

import httpx
import numpy as np
import pytest

import onebit_client
from onebit_client import AsyncClient, Client, InvalidRequestError, build_request
from tests.support.links import draw_link, fading, true_margins

LINK = draw_link()
MOCKED = "http://127.0.0.1:1"  # never dialled: the transport is replaced


@pytest.fixture
def client(service):
    with Client(service.url) as connected:
        yield connected


def answering(*arguments, **options):
    return Client(MOCKED, transport=httpx.MockTransport(lambda _: httpx.Response(*arguments, **options)))


@pytest.mark.parametrize("method", ["joint", "slp-unquantized"])
def test_numpy_in_and_out(client, method):
    result = client.precode(**LINK, method=method, noise_power=np.float32(2), seed=np.int64(3))
    assert result.transmit.shape == (12, 7)
    assert result.transmit.flags.writeable
    np.testing.assert_allclose(
        result.margin_per_user, true_margins(LINK, result.transmit, result.coefficients)
    )
    assert (result.sep_per_user.shape, result.state_indices, result.info.method) == ((3,), None, method)


def test_without_a_surface_or_noise(client):
    result = client.precode(**draw_link(elements=0), initial=None)
    assert (result.coefficients, result.phases, result.sep_bound, result.sep_per_user) == (None,) * 4


def test_hardware_reaches_the_solver(client):
    states = np.array([0, 0.5, 0.6j])
    link = {name: value for name, value in LINK.items() if name != "direct"}
    cascade = {"cascaded": LINK["irs_to_users"][:, :, None] * LINK["bs_to_irs"], "psk_order": 4}
    result = client.precode(
        **cascade, symbols=LINK["symbols"], states=states, groups=[7, 7, -1, -1, 7], stuck={4: 0.1j}
    )
    np.testing.assert_array_equal(result.coefficients, [*states[result.state_indices[[0, 0, 2, 2]]], 0.1j])
    np.testing.assert_allclose(
        result.margin_per_user, true_margins(link, result.transmit, result.coefficients)
    )


@pytest.mark.filterwarnings("error")
def test_a_list_of_prefixes_is_sent_without_a_warning(client):
    grid = {"fft_size": 8, "subcarriers": [-1, 1], "cyclic_prefix": [3, 2], "psk_order": 4}
    request = build_request(**grid, direct=np.ones((1, 4, 1)), symbol_indices=np.zeros((1, 2, 3), int))
    result = client.precode(request)
    assert result.transmit.shape == (4, 3 * 8 + 3 + 2 + 3)
    assert client.evaluate(request, transmit=result.transmit).margin == pytest.approx(result.margin)


def test_md_options_reach_the_solver(client):
    counts = [client.precode(**LINK, method="md", md={"rounds": n}).info.iterations for n in (1, 5)]
    assert counts[0] < counts[1]


def test_evaluate_takes_any_design(client):
    rng = np.random.default_rng(1)
    design = {"transmit": fading(rng, 12, 7), "coefficients": fading(rng, 5)}
    request = build_request(**LINK, phase_bits=1, initial=np.ones(5))
    for judged in (client.evaluate(request, **design), client.evaluate(**LINK, **design)):
        np.testing.assert_allclose(judged.margin_per_user, true_margins(LINK, **design))
        assert judged.margin < 0
        assert judged.warnings


def test_the_async_client_agrees(service, client):
    async def calls():
        async with AsyncClient(service.url) as other:
            results = await asyncio.gather(*(other.precode(**LINK) for _ in range(3)))
            design = {"transmit": results[0].transmit, "coefficients": results[0].coefficients}
            return results, await other.evaluate(**LINK, **design), await other.capabilities()

    results, judged, capabilities = asyncio.run(calls())
    expected = client.precode(**LINK)
    assert all((result.transmit == expected.transmit).all() for result in results)
    assert judged.margin == pytest.approx(expected.margin)
    assert capabilities == client.capabilities()
    assert "joint" in capabilities.methods


def test_the_environment_gives_the_url(service, monkeypatch):
    monkeypatch.setenv("ONEBIT_URL", service.url.removeprefix("http://"))
    with Client() as client:
        assert client.capabilities().version


def test_the_services_message_arrives(client):
    with pytest.raises(InvalidRequestError, match="method: expected one of") as caught:
        client.precode(**LINK, method="mmse")
    copy = pickle.loads(pickle.dumps(caught.value))  # as from a process pool
    assert (copy.status, copy.detail) == (422, str(caught.value))
    assert copy.request_id


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"direct": [[1, 2], [3]]}, InvalidRequestError, "direct: the rows are ragged"),
        ({"direct": LINK["direct"] * np.nan}, InvalidRequestError, r"entry \[0, 0\] .* is NaN"),
        ({"direct": "file.mat"}, InvalidRequestError, "channel.direct: expected numbers"),
        ({"fixed": np.ma.masked_equal([1, 2, 3, 4, 5], 2)}, InvalidRequestError, "masked"),
        ({"stuck": [1, 2]}, InvalidRequestError, "stuck: expected"),
        ({"power": 1j}, InvalidRequestError, "power"),
        ({"noise": 1}, TypeError, "unexpected keyword 'noise'"),
    ],
)
def test_faults_are_caught_before_sending(change, error, message):
    with pytest.raises(error, match=message):
        build_request(**LINK | change)


def test_a_request_and_keywords_together_are_refused(client):
    with pytest.raises(TypeError, match="not both"):
        client.precode(build_request(**LINK), effort="fast")


def test_fields_that_a_later_service_adds_are_skipped(service):
    fields = service.http.post("/v1/precode", content=build_request(**LINK).model_dump_json()).json()
    for part in (fields, fields["info"], fields["irs"], fields["transmit"], fields["irs"]["coefficients"]):
        part["later"] = {"field": 1}
    fields["info"]["status"] = "optimal"
    assert answering(200, json=fields).precode(**LINK).margin == fields["margin"]


@pytest.mark.parametrize(
    ("status", "name"),
    [(401, "AuthenticationError"), (404, "NotFoundError"), (413, "TooLargeError"), (500, "StatusError")],
)
def test_statuses_have_their_errors(status, name):
    problem = {"title": "Title", "status": status, "detail": "Because.", "code": "word"}
    with pytest.raises(onebit_client.StatusError, match="Because") as caught:
        answering(status, json=problem).evaluate(**draw_link(elements=0), transmit=np.ones((12, 7)))
    assert (type(caught.value).__name__, caught.value.code) == (name, "word")


def test_answers_from_something_else():
    with pytest.raises(onebit_client.ProtocolError, match="not the precoding service's"):
        answering(200, text="<html>").capabilities()
    with pytest.raises(onebit_client.StatusError, match=r"^HTTP 418 .{,250}$"):
        answering(418, text="<html>\n" * 1000).capabilities()


@pytest.mark.parametrize("call", [Client.capabilities, lambda client: client.precode(**LINK)])
def test_no_service_and_a_silent_one(call):
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        with Client(f"127.0.0.1:{listener.getsockname()[1]}", timeout=0.2) as client:
            with pytest.raises(onebit_client.TransportError, match="Is `onebit serve` running"):
                call(client)
            listener.listen()
            with pytest.raises(onebit_client.RequestTimeoutError, match="timeout"):
                call(client)


@pytest.mark.parametrize("options", [{"url": "ftp://127.0.0.1"}, {"url": MOCKED, "api_key": "sec\nret"}])
def test_unusable_settings(options):
    with pytest.raises(onebit_client.OnebitError) as caught:
        Client(**options)
    assert "sec" not in str(caught.value)
