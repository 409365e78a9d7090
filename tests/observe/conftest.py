import logging

import pytest
import structlog

from streamer.observe.monitor import Monitor
from tests.support.observed import served


@pytest.fixture
def monitor():
    return Monitor()


@pytest.fixture
def url(monitor):
    with served(monitor, client_lookup=True) as address:
        yield address


@pytest.fixture(autouse=True)
def _logs_as_they_were():
    root = logging.getLogger()
    level, handlers, config = root.level, root.handlers.copy(), structlog.get_config()
    yield
    root.setLevel(level)
    root.handlers = handlers
    structlog.configure(**config)
