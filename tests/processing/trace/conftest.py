import numpy as np
import pytest

from tests.support import write_station

LASER = """
[instruments.sonic]
model = "r3-50"
height_m = 3
rate_hz = 10

[instruments.qcl]
inlet = { tube_length_m = 40, tube_diameter_mm = 4, flow_lpm = 15 }
"""


@pytest.fixture
def station_with(tmp_path):
    """A laser at the end of a tube of 2.01 s. The text may begin with more of its keys."""
    return lambda text="": write_station(tmp_path, LASER + text)


@pytest.fixture
def air():
    """Wind, and N2O with a covariance in nmol/mol m/s that comes `lag` samples late."""

    def make(covariance, lag=25, seed=0, noise_sd=0.3, proxy=None):
        random = np.random.default_rng(seed)

        def eddies():
            smooth = np.convolve(random.normal(size=18_200), np.hanning(9), "same")
            return smooth / smooth.std()

        w, shared = eddies(), eddies()

        def scalar(flux, late=0):
            return (flux / 0.4 * (w + 0.8 * shared + 0.6 * eddies()))[100 - late :][:18_000]

        sonic = {"u": 3 + scalar(-0.09), "v": 0.5 * eddies()[:18_000], "w": 0.4 * w[100:18_100]}
        gases = {"n2o_dry": 335 + scalar(covariance, lag) + random.normal(0, noise_sd, 18_000)}
        if proxy:
            mean = {"co2": 420, "h2o": 12, "ch4": 2000, "nh3": 20}[proxy]
            gases[f"{proxy}_dry"] = mean + scalar(0.1, lag)
        return {"sonic": sonic | {"t_sonic": 293 + scalar(0.1)}, "qcl": gases}

    return make
