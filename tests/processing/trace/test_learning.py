"""Response times and the cospectral model, learned from half a day of the simulator's air."""

import msgspec
import pytest
from msgspec.structs import replace

from tests.support import write_station
from tests.support.chain import START_NS, simulated_period
from towerd.core.periods import PERIOD_NS
from towerd.hil_sim.tower import Tower
from towerd.processing.context import gather
from towerd.processing.learning.learned import Learned
from towerd.processing.measure import measure
from towerd.processing.results.row import make_row

STATION = """
[instruments.sonic]
model = "r3-50"
height_m = 3
rate_hz = 10

[instruments.qcl]
rate_hz = 10
gases = { ch4.lag_s = 2, n2o.lag_s = 2 }

[sim]
h_w_m2 = 80
wind_speed_m_s = 3.5
fch4_nmol_m2_s = 50
fn2o_nmol_m2_s = 0.02
instruments.qcl.response_time_s = 0.35

[processing]
"""
LEARNING = "learning_days = 0.5\n"


@pytest.fixture(scope="module")
def rows_with(tmp_path_factory):
    station = write_station(tmp_path_factory.mktemp("station"), STATION)
    tower = Tower(station, START_NS)
    ends = [START_NS + n * PERIOD_NS for n in range(1, 25)]
    measured = [measure(simulated_period(tower, end), station) for end in ends]

    def rows(settings):
        periods = [replace(each, station_text=station.text + settings) for each in measured]
        context = gather(lambda: periods, None)
        context.learned = msgspec.json.decode(msgspec.json.encode(context.learned), type=Learned)
        return [make_row(each, context) for each in periods], context.learned

    return rows


def mean_flux(rows):
    return sum(row["FCH4"] for row in rows) / len(rows)


def test_two_weeks_are_waited_for(rows_with):
    (row, *_), learned = rows_with("")
    assert (row["CH4_RESPONSE_SOURCE"], row["FCH4_SCF_METHOD"]) == ("stated", "analytic")
    assert "spectral" in row["FALLBACKS"]
    assert not learned.trace


@pytest.mark.parametrize("lag", ["ringo", "nemitz", "maximisation"])
def test_power_spectra_and_a_proxy(rows_with, lag):
    rows, learned = rows_with(f'{LEARNING}trace.lag = "{lag}"')
    row = rows[0]
    assert (row["CH4_RESPONSE_SOURCE"], row["N2O_RESPONSE_SOURCE"]) == ("power-spectra", "proxy")
    assert row["CH4_RESPONSE"] == row["N2O_RESPONSE"] == pytest.approx(0.35, rel=0.05)
    assert row["FCH4_SCF_METHOD"] == "site-model"
    assert mean_flux(rows) == pytest.approx(50, rel=0.04)
    peak = next(iter(learned.trace.values())).model.alpha_1
    assert peak == pytest.approx(4 / 3 / 13.3, rel=0.2)  # of Kaimal's, which the simulator has


def test_cospectra(rows_with):
    rows, _ = rows_with(f'{LEARNING}trace.response = ["cospectra"]')
    assert (rows[0]["CH4_RESPONSE_SOURCE"], rows[0]["N2O_RESPONSE_SOURCE"]) == (
        "cospectra",
        "stated",
    )
    assert rows[0]["CH4_RESPONSE"] == pytest.approx(0.35, rel=0.1)
    assert mean_flux(rows) == pytest.approx(50, rel=0.04)
