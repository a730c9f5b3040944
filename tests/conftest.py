import os
import signal

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")

# The first example of a test may wait for the compiler, so there is no deadline.
settings.register_profile(
    "quick",
    max_examples=40,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture
def ctrl_c():
    """SIGINT raises, even in a shell's background job, and a test that hangs is failed."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    if has_alarm := hasattr(signal, "SIGALRM"):
        alarm = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("Ctrl-C did not end the run."))
        signal.setitimer(signal.ITIMER_REAL, 180, 5)  # long enough to compile first
    yield
    if has_alarm:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, alarm)
    signal.signal(signal.SIGINT, previous)
