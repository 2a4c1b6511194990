import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from tests.support import SHARED_DATA, skip_or_fail

# Tests run side by side, and each would otherwise start a thread per core.
for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# A shell's background job ignores Ctrl-C, which the processes that tests interrupt would inherit.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data, which is read in place."""
    if not SHARED_DATA.is_dir():
        skip_or_fail(f"the real data are not at {SHARED_DATA}")
    return SHARED_DATA
