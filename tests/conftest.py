import contextlib
import os

import pytest

from tests.support.service import Service


@pytest.fixture(scope="session", autouse=True)
def _no_personal_settings():
    """A developer's ONEBIT_URL or ONEBIT_DATABASE_URL must not point the tests at a real service."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("ONEBIT_")]:
            patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One ready service with default settings, shared by all tests: `.url`, and an httpx client `.http`."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def start_service(tmp_path):
    """Starts a service of the test's own; takes the keywords of `Service` and of its `start`."""
    with contextlib.ExitStack() as stack:

        def start(*, wait="ready", **options):
            started = Service(tmp_path, **options)
            stack.callback(started.close)
            return started.start(wait=wait)

        yield start
