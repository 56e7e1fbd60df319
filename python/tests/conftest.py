import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def ctrl_c():
    """A shell starts background jobs with SIGINT ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
