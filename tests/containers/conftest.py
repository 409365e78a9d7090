import os

import pytest


@pytest.fixture(autouse=True, scope="session")
def _asked_for():
    if "WORKER_IMAGE" not in os.environ:
        pytest.skip("container tests need Docker or Podman, and build an image for minutes: run `make test-containers`")
