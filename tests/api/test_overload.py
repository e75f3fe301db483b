"""More calls than the service can take, callers that leave, and uploads that stall."""

import json
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.support.calls import ALLOW_ENDLESS, SMALL, OpenCall, endless_body, metric
from tests.support.service import Service, wait_for

SMALL_BODY = json.dumps(SMALL).encode()
ONE_AT_A_TIME = ALLOW_ENDLESS | {"ONEBIT_MAX_CONCURRENT_SOLVES": 1, "ONEBIT_MAX_WAITING_SOLVES": 2}


@pytest.fixture(scope="module")
def narrow(tmp_path_factory):
    """Solves one call at a time, and lets two wait for as long as a test takes."""
    with Service(
        tmp_path_factory.mktemp("narrow"), env=ONE_AT_A_TIME | {"ONEBIT_MAX_WAIT_SECONDS": 600}
    ) as s:
        yield s


def wait_for_calls(service, running, waiting):
    def counts():
        return metric(service, "onebit_solves_running"), metric(service, "onebit_solves_waiting")

    wait_for(lambda: counts() == (running, waiting), what=f"{running} running and {waiting} waiting")


def assert_busy(response):
    assert response.status_code == 503
    assert int(response.headers["Retry-After"]) >= 1
    assert response.headers["Content-Type"] == "application/problem+json"
    assert "busy" in response.json()["detail"]


def test_a_full_service_refuses_stays_healthy_and_then_serves_those_who_waited(narrow):
    with OpenCall(narrow, endless_body()) as blocker:
        wait_for_calls(narrow, 1, 0)
        with OpenCall(narrow, SMALL_BODY) as first, OpenCall(narrow, SMALL_BODY) as second:
            wait_for_calls(narrow, 1, 2)
            with ThreadPoolExecutor(16) as callers:
                flood = [callers.submit(narrow.http.post, "/v1/precode", json=SMALL) for _ in range(100)]
                for path in ["/health/live", "/health/ready", "/v1/capabilities"] * 10:
                    assert narrow.http.get(path).status_code == 200
            for call in flood:
                assert_busy(call.result())

            blocker.hang_up()
            for status, answer in (first.answer(), second.answer()):
                assert status == 200
                assert answer["margin"] > 0
    wait_for_calls(narrow, 0, 0)


def test_the_wait_for_a_turn_is_bounded(start_service):
    service = start_service(env=ONE_AT_A_TIME | {"ONEBIT_MAX_WAIT_SECONDS": 0.1})
    with OpenCall(service, endless_body()):
        wait_for_calls(service, 1, 0)
        assert_busy(service.http.post("/v1/precode", json=SMALL))
    wait_for_calls(service, 0, 0)
    assert service.http.post("/v1/precode", json=SMALL).status_code == 200


@pytest.mark.parametrize("method", ["joint", "md", "gemm", "slp-quantized"])
def test_a_solve_stops_when_its_caller_hangs_up(narrow, method):
    process = psutil.Process(narrow.process.pid)
    hang_ups = {"method": "POST", "route": "/v1/precode", "status": "499"}
    before = metric(narrow, "onebit_requests_total", **hang_ups)
    spent = process.cpu_times().user
    with OpenCall(narrow, endless_body(method=method)):
        wait_for(lambda: process.cpu_times().user > spent + 1, what="the solve to get going")
        wait_for_calls(narrow, 1, 0)
    wait_for_calls(narrow, 0, 0)
    assert metric(narrow, "onebit_requests_total", **hang_ups) == before + 1
    wait_for(lambda: process.cpu_percent(0.3) < 15, 10, "the cores to be free")


def test_a_caller_that_leaves_while_waiting_gives_up_its_place(narrow):
    with OpenCall(narrow, endless_body()):
        wait_for_calls(narrow, 1, 0)
        with OpenCall(narrow, SMALL_BODY):
            wait_for_calls(narrow, 1, 1)
        wait_for_calls(narrow, 1, 0)
    wait_for_calls(narrow, 0, 0)
    assert narrow.http.post("/v1/precode", json=SMALL).status_code == 200


def test_a_short_call_does_not_wait_behind_a_long_one(start_service):
    service = start_service(env=ALLOW_ENDLESS)
    with OpenCall(service, endless_body()):
        wait_for_calls(service, 1, 0)
        assert service.http.post("/v1/precode", json=SMALL).status_code == 200
        wait_for_calls(service, 1, 0)


def test_large_uploads_share_a_budget_that_small_calls_ignore(start_service):
    service = start_service(env={"ONEBIT_MAX_BUFFERED_BYTES": 1_000_000})
    padded = SMALL_BODY + b" " * 2_000_000

    def post_padded():
        return service.http.post("/v1/precode", content=padded)

    assert post_padded().status_code == 200  # alone, it may pass the budget
    with OpenCall(service, b" " * 200_000, declared=300_000):
        assert_busy(wait_for(lambda: (response := post_padded()).is_error and response))
        assert service.http.post("/v1/precode", json=SMALL).status_code == 200
    wait_for(lambda: post_padded().is_success, what="the budget to be given back")


def test_a_stalled_upload_gets_408(start_service):
    service = start_service(env={"ONEBIT_BODY_TIMEOUT_SECONDS": 0.2}, wait="live")
    with OpenCall(service, SMALL_BODY, declared=len(SMALL_BODY) + 1) as call:
        status, problem = call.answer()
    assert status == 408
    assert "Content-Length" in problem["detail"]
