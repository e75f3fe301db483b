"""Opening a store: old ones, newer ones, and ones that cannot be used."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from onebit.jobs.database import DATABASE_FILE, RESERVE_BYTES, Sqlite
from onebit.jobs.errors import StoreUnavailable
from onebit.jobs.tables import FORMAT_VERSION
from onebit_client import Client
from tests.jobs.support import body, post, submit
from tests.support.service import run_onebit

# A dump of a real store. Never regenerate it: add store_v2.sql beside it when the format changes.
VERSION_1 = Path(__file__).with_name("store_v1.sql")


def restore(folder, then=""):
    folder.mkdir()
    with contextlib.closing(sqlite3.connect(folder / DATABASE_FILE)) as store:
        store.executescript(VERSION_1.read_text() + then)
        query = "SELECT status, id, data FROM onebit_jobs JOIN onebit_payloads ON id = job_id"
        return {status: (job, payload) for status, job, payload in store.execute(query)}


def test_a_version_1_store_opens(start_service, tmp_path):
    stored = restore(tmp_path / "old")
    (finished, result), (queued, request) = stored["succeeded"], stored["queued"]
    service = start_service(data_dir=tmp_path / "old")
    assert service.http.get(f"/v1/jobs/{finished}/result").content == result
    assert submit(service, request, "queued-in-version-1") == queued
    with Client(service.url) as client:
        assert client.job(finished).result().margin == json.loads(result)["margin"]
        design = client.job(queued).result(timeout=120)
        assert [job.id for job in client.jobs()] == [queued, finished]
    asked = json.loads(request)
    received = np.array(asked["channel"]["direct"]) @ design.transmit
    assert np.array_equal(received.real < 0, asked["symbol_indices"])  # BPSK, detected without error


def test_a_newer_store_is_refused_and_left_alone(tmp_path):
    restore(tmp_path / "new", f"UPDATE onebit_store SET format_version = {FORMAT_VERSION + 1};")

    def contents():
        with contextlib.closing(sqlite3.connect(tmp_path / "new" / DATABASE_FILE)) as store:
            return list(store.iterdump())

    before = contents()
    refused = run_onebit("serve", "--port", 0, "--data-dir", tmp_path / "new")
    assert refused.returncode == 1
    assert f"format version {FORMAT_VERSION + 1}, written by a newer" in refused.stderr
    assert contents() == before


def test_a_data_folder_serves_one_service(service):
    refused = run_onebit("serve", "--port", 0, "--data-dir", service.data_dir)
    assert refused.returncode == 1
    assert "Another onebit service" in refused.stderr


def test_a_damaged_store_is_kept_and_precode_still_works(start_service, tmp_path):
    damaged = tmp_path / DATABASE_FILE
    damaged.write_bytes(b"not a database" * 100)
    service = start_service(data_dir=tmp_path)
    assert post(service, body()).status_code == 503
    assert service.http.post("/v1/precode", content=body()).status_code == 200
    assert "not a database" in service.log
    assert damaged.read_bytes() == b"not a database" * 100


def test_the_last_of_the_disk_is_kept_for_accepted_jobs(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=RESERVE_BYTES + 1000))
    with contextlib.closing(Sqlite(tmp_path)) as database:
        database.prepare()
        database.check_room(100)
        with pytest.raises(StoreUnavailable, match="disk is full"):
            database.check_room(1000)


@pytest.mark.parametrize("env", [{}, {"ONEBIT_DATABASE_URL": "mysql://lab:secret@127.0.0.1/jobs"}])
def test_a_worker_needs_postgresql(env):
    refused = run_onebit("worker", env=env)
    assert refused.returncode == 1
    assert "ONEBIT_DATABASE_URL" in refused.stderr
    assert "secret" not in refused.stderr
    assert "Traceback" not in refused.stderr
