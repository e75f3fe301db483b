"""Several processes on one real PostgreSQL database, each with its own folder."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import psycopg
import pytest

from tests.jobs.links import encode, links, stream
from tests.jobs.support import (
    QUICK_UPKEEP,
    answer,
    body,
    endless_body,
    finish,
    long_body,
    midway,
    post,
    running,
    starts,
    state,
    steps_taken,
    submit,
    undisturbed,
)
from tests.support.service import START_SECONDS, wait_for

API_ONLY = {"ONEBIT_RUN_JOBS": False}


def sharing(database_url):
    return {"ONEBIT_DATABASE_URL": database_url, "ONEBIT_WORKER_TIMEOUT_SECONDS": 4}


def start_two(start_worker, *envs):
    workers = [start_worker(env) for env in envs]
    for worker in workers:
        worker.wait_until("queue_joined")
    return workers


def held(workers, job):
    """The step at which each of them waits, once all have reached a shut gate."""

    def reached():
        steps = [max(steps_taken(worker, job), default=0) for worker in workers]
        return all(steps) and steps

    return wait_for(reached, START_SECONDS, "every worker to take a step")


def first_and_second(workers, job):
    """The one that ran the job's first step, and the other."""
    held(workers, job)
    return workers if 0 in steps_taken(workers[0], job) else workers[::-1]


def test_workers_share_a_job_of_any_kind_and_give_the_answer_of_one(
    database_url, start_service, start_worker, gate
):
    env = {"ONEBIT_DATABASE_URL": database_url} | gate.env
    workers = start_two(start_worker, env | {"ONEBIT_THREADS": 1}, env | {"ONEBIT_THREADS": 2})
    service = start_service(env=env | API_ONLY)
    psk = body(6, 16, 30_000, effort="fast", response_encoding="bits")
    for content in (psk, *map(encode, links()), encode(stream())):
        job = submit(service, content)
        held(workers, job)
        gate.open()
        assert answer(service, job) == undisturbed(content)
        steps = sorted(step for worker in workers for step in steps_taken(worker, job))
        assert steps == list(range(len(steps)))  # none twice
        assert [len(starts(worker, job)) for worker in workers] == [1, 1]  # each read the request once
        gate.shut()
    assert not service.data_dir.exists()
    assert not service.events("job_started")

    job = submit(service, long_body())
    held(workers, job)
    with psycopg.connect(database_url) as connection:
        connection.execute("UPDATE onebit_payloads SET data = substr(data, 2) WHERE name = 'piece 0'")
    gate.open()
    assert answer(service, job) == undisturbed(long_body())
    assert sum(steps_taken(worker, job).count(0) for worker in workers) == 2  # damaged, so solved again
    gate.shut()

    job = submit(service, long_body())
    held(workers, job)
    assert service.http.post(f"/v1/jobs/{job}/cancel").json()["status"] == "cancelled"
    # With the gate still shut, only workers that have let go can both take the next job.
    other = submit(service, long_body())
    held(workers, other)
    assert sum(len(steps_taken(worker, job)) for worker in workers) == 3

    timed = submit(service, body(6, 16, 10_000, effort="fast", time_limit_ms=600_000))
    gate.open()
    assert finish(service, timed)["status"] == finish(service, other)["status"] == "succeeded"
    assert [] in [steps_taken(worker, timed) for worker in workers]  # a time limit stays on one clock
    with psycopg.connect(database_url, autocommit=True) as connection:
        left = "SELECT * FROM dbos.workflow_status"
        wait_for(lambda: not connection.execute(left).fetchall(), what="the tidying")


@pytest.mark.parametrize(
    ("victim", "settings"), [(0, {}), (1, QUICK_UPKEEP)], ids=["the first, at default settings", "its helper"]
)
def test_a_survivor_takes_over_within_30_seconds(
    database_url, start_service, start_worker, gate, victim, settings
):
    env = {"ONEBIT_DATABASE_URL": database_url} | gate.env | settings
    workers = start_two(start_worker, env, env)
    service = start_service(env=env | API_ONLY)
    job = submit(service, long_body())
    workers = first_and_second(workers, job)
    lost, survivor = held(workers, job)[victim], workers[1 - victim]
    workers[victim].kill()
    gate.open()
    wait_for(lambda: lost in steps_taken(survivor, job), 30, "the takeover")
    assert answer(service, job) == undisturbed(long_body())
    assert sum(steps_taken(worker, job).count(0) for worker in workers) == 1


def test_frozen_and_stopped_workers_hand_on_their_steps(database_url, start_service, start_worker, gate):
    env = sharing(database_url) | gate.env
    sleeper, other = workers = start_two(start_worker, env, env)
    service = start_service(env=env | API_ONLY)
    job = submit(service, long_body())
    held(workers, job)
    sleeper.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: other.events("job_reclaimed") + service.events("job_reclaimed"), what="the takeover")
    gate.open()
    sleeper.process.send_signal(signal.SIGCONT)  # it wakes believing that the step is its own
    assert answer(service, job) == undisturbed(long_body())
    assert len(sleeper.events("job_succeeded") + other.events("job_succeeded")) <= 1

    gate.shut()
    job = submit(service, long_body())
    held(workers, job)
    for worker in workers:
        worker.process.terminate()
        assert worker.process.wait(60) == 0
    assert state(service, job)["status"] == "queued"
    gate.open()
    heir = start_worker(env)
    assert answer(service, job) == undisturbed(long_body())
    assert 0 not in steps_taken(heir, job)


def test_deaths_count_against_a_step_and_not_against_the_job(database_url, start_service, start_worker, gate):
    env = sharing(database_url) | gate.env | {"ONEBIT_JOB_MAX_ATTEMPTS": 2}
    workers = start_two(start_worker, env, env)
    service = start_service(env=env | API_ONLY)
    job = submit(service, long_body())
    held(workers, job)
    for worker in workers:  # as in a power cut
        worker.kill()
    wait_for(lambda: len(service.events("job_reclaimed")) == 2, what="both deaths to be noticed")
    gate.open()
    fatal = env | {"TEST_FATAL_STEP": 6}  # which only the longer job has
    first = start_worker(fatal)
    assert answer(service, job) == undisturbed(long_body())

    job = submit(service, body(6, 16, 30_000, effort="fast", response_encoding="bits"))
    for worker in (first, start_worker(fatal)):
        assert worker.process.wait(START_SECONDS) == -signal.SIGKILL
    start_worker(fatal)
    assert "died 2 times" in finish(service, job)["error"]


def test_two_services_are_one_queue(database_url, start_service, start_worker, tmp_path):
    env = sharing(database_url) | API_ONLY
    services = [start_service(env=env, data_dir=tmp_path / name, wait=None) for name in "ab"]
    # The worker's own limits do not bind a job that a service has accepted.
    worker = start_worker(env | {"ONEBIT_MAX_SLOTS": 1, "ONEBIT_WORKER_NICENESS": 1})
    for service in services:
        service.wait_until("ready")
    worker.wait_until("queue_joined")
    assert psutil.Process(worker.process.pid).nice() == min(os.nice(0) + 1, 19)

    endless = submit(services[0], endless_body())
    running(services[1], endless)
    with ThreadPoolExecutor(12) as pool:
        (job,) = set(pool.map(lambda turn: submit(services[turn % 2], body(), "one key"), range(12)))
    assert len(services[0].http.get("/v1/jobs").json()["jobs"]) == 2
    assert state(services[0], job)["status"] == "queued"
    assert services[1].http.post(f"/v1/jobs/{endless}/cancel").json()["status"] == "cancelled"
    assert answer(services[0], job) == undisturbed(body())

    # A newer release converts the store while these run.
    with psycopg.connect(database_url) as connection:
        connection.execute("UPDATE onebit_store SET format_version = format_version + 1")
    assert "newer onebit-precoder" in post(services[0], body()).json()["detail"]
    assert worker.process.wait(60) == 1
    assert services[1].http.post("/v1/precode", content=body()).status_code == 200


def test_a_lost_database_gives_503_and_harms_no_job(postgres, database_url, start_service, gate):
    postgres.crash()
    service = start_service(env=sharing(database_url) | gate.env)
    assert post(service, body()).status_code == 503
    postgres.start()
    wait_for(lambda: service.http.get("/v1/jobs").status_code == 200, what="the first connection")

    job, queued = submit(service, long_body()), submit(service, body())
    midway(service, job)
    postgres.crash()
    gate.open()
    for refused in (
        post(service, body()),
        service.http.get("/v1/jobs"),
        service.http.get(f"/v1/jobs/{job}"),
        service.http.get(f"/v1/jobs/{job}/result"),
        service.http.post(f"/v1/jobs/{job}/cancel"),
        service.http.delete(f"/v1/jobs/{job}"),
    ):
        assert refused.status_code == 503
        assert refused.headers["Retry-After"]
        assert "127.0.0.1" not in refused.text
    assert service.http.post("/v1/precode", content=body()).status_code == 200
    assert service.http.get("/health/ready").status_code == 200
    time.sleep(5)  # past the worker's timeout

    postgres.start()
    wait_for(lambda: service.http.get("/v1/jobs").status_code == 200, what="the reconnection")
    assert answer(service, job) == undisturbed(long_body())
    assert answer(service, queued) == undisturbed(body())
    assert not service.events("job_reclaimed")
    postgres.crash()
    assert service.stop() == 0
