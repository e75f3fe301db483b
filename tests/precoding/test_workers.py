import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from onebit.precoding import Options, Workers, core_count, solve
from onebit.precoding.kernels import sharing
from onebit.precoding.runtime import workers
from onebit.precoding.runtime.blas import one_blas_thread
from tests.precoding.reference import draw


def test_tasks_run_side_by_side_and_come_back_in_order():
    meeting = threading.Barrier(3, timeout=30)
    assert Workers(3).map(lambda index: (meeting.wait(), index)[1], 6) == list(range(6))


def test_nested_calls_do_not_deadlock():
    pool = Workers(2)
    assert pool.map(lambda outer: sum(pool.map(lambda inner: outer * inner, 4)), 5) == [0, 6, 12, 18, 24]


def test_an_error_reaches_the_caller_and_the_pool_lives_on():
    pool = Workers(2)
    with pytest.raises(ZeroDivisionError):
        pool.map(lambda index: 1 / (index - 3), 8)
    assert pool.map(str, 2) == ["0", "1"]


def block_from(pool):
    return solve(draw(0, 8, 64, 16, 90), Options(effort="fast"), pool).block


def soon(condition):
    deadline = time.monotonic() + 60
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.001)
    return met


def test_helpers_take_parts_then_sleep_and_end_with_their_pool():
    before, pool = set(threading.enumerate()), Workers(3)
    board = pool.board
    helpers = [thread for thread in set(threading.enumerate()) - before if thread.name == "onebit-helper"]
    assert len(helpers) == 2
    assert soon(lambda: block_from(pool).size and board[sharing.DONE] > 0)
    assert soon(board[sharing.HELPERS :: 2].all)
    pool = None
    assert soon(lambda: not any(thread.is_alive() for thread in helpers))


def test_callers_that_share_a_pool_each_get_their_own_answer():
    pool, expected = Workers(3), block_from(Workers(1))
    for block in Workers(4).map(lambda _: block_from(pool), 24):
        np.testing.assert_array_equal(block, expected)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_pool_survives_a_fork():
    pool = Workers(2)
    expected = block_from(pool)
    if not (child := os.fork()):
        try:
            os._exit(not (np.array_equal(block_from(pool), expected) and threading.active_count() > 1))
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000\n"}, 8),
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
    ],
)
def test_a_containers_quota_limits_the_cores(monkeypatch, tmp_path, files, cores):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(workers, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(workers.os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    assert core_count() == cores


def test_blas_is_held_to_one_thread_whichever_thread_solves():
    def solve():
        with one_blas_thread:
            return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with ThreadPoolExecutor(1) as other:
        assert [solve(), other.submit(solve).result(), solve()] == [{1}] * 3
