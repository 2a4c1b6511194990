"""A tilted sonic and a damped, lagged inlet, of which the station file knows nothing."""

import math
from itertools import count

import msgspec
import numpy as np
import pandas as pd
import pytest

from tests.support import SITE, write_station
from tests.support.chain import START_NS, TOWER, simulated_period
from towerd.core.periods import PERIOD_NS
from towerd.hil_sim.tower import Tower
from towerd.processing.context import gather
from towerd.processing.learning.evidence import Evidence
from towerd.processing.learning.fitting import conclude, fit_planes
from towerd.processing.measure import measure
from towerd.processing.results.row import rows

TRUTH = """
[sim]
pitch_deg = 4
roll_deg = -3

[sim.instruments.irga]
lag_s = 0.8
response_time_s = 0.25
gases.h2o = { humid_lag_s = 0.8, humid_response_s = 0.8 }
"""
# The realised truth is a block average too, so nothing is to be added for slow eddies.
ONE_DAY = "[processing]\nlearning_days = 1\nplanar_fit_sectors = 1\nhigh_pass = false\n"


def simulate(station, days, kind):
    tower, statistics, truth = Tower(station, START_NS), [], []
    for end_ns in START_NS + PERIOD_NS * np.arange(1, 48 * days + 1):
        statistics.append(measure(simulated_period(tower, int(end_ns)), station))
        truth.append(getattr(tower.truth(int(end_ns)), kind))
    return statistics, pd.DataFrame(truth)


def process(statistics, station):
    context = gather(lambda: statistics, station)
    return context.learned, pd.DataFrame(row for _, row in rows(statistics, context))


def assert_true(learned, table, truth):
    pitch, roll = math.radians(4), math.radians(-3)
    for plane in next(iter(learned.planes.values())):
        slopes = (math.tan(pitch) / math.cos(roll), math.tan(roll))
        assert (plane.b1, plane.b2) == pytest.approx(slopes, abs=0.005)
    co2, h2o = (learned.responses[name] for name in sorted(learned.responses))
    assert 1 / (2 * math.pi * co2.cutoff_hz(60)) == pytest.approx(0.25, rel=0.05)
    for rh in (60, 80):
        true_s = 0.25 + 0.8 * (rh / 100) ** 3
        assert 1 / (2 * math.pi * h2o.cutoff_hz(rh)) == pytest.approx(true_s, rel=0.1)
    # The largest covariance comes later than the transport time, by less than the response time.
    assert table["CO2_LAG"].between(0.8, 1.05).all()
    humid_s = 0.8 * (table["RH"] / 100) ** 3
    assert (table["H2O_LAG"] - humid_s - 0.8).between(-0.1, 0.25 + humid_s).all()
    assert set(table["FALLBACKS"]) == {""}
    errors = {
        name: 100 * (table[name].mean() / truth[name].mean() - 1) for name in ("H", "FC", "LE")
    }
    print(errors, co2, h2o, learned.planes)  # the figures of docs/validation.md
    assert abs(errors["H"]) < 1
    assert abs(errors["FC"]) < 1
    assert abs(errors["LE"]) < 2


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    station = write_station(tmp_path_factory.mktemp("day"), TOWER + ONE_DAY + TRUTH)
    return station, *simulate(station, 1, "realised")


def test_a_day_teaches_the_truth_and_a_change_starts_afresh(day, tmp_path):
    station, statistics, truth = day
    assert_true(*process(statistics, station), truth)

    _, early = process(statistics[:-1], station)
    assert set(early["FALLBACKS"]) == {"rotation lag spectral"}
    assert set(early["ROTATION"] + " " + early["FC_SCF_METHOD"]) == {"double analytic"}
    assert early["LE"].mean() < 0.9 * truth["LE"].mean()

    for change, fallbacks in [
        ("instruments.irga.inlet.tube_length_m = 2", "lag spectral"),
        ("instruments.sonic.height_m = 3.5", "rotation lag spectral"),
        ("site.canopy_height_m = 0.5", "rotation lag spectral"),
        ('note = "Another analyser of the same kind"', "rotation lag spectral"),
        ("processing.error_window_s = 100", ""),
    ]:
        dated = f"[[changes]]\ndate = 2026-06-10T12:00:00\n{change}"
        _, table = process(statistics, write_station(tmp_path, TOWER + ONE_DAY + dated))
        assert set(table["FALLBACKS"]) == {fallbacks}, change


@pytest.mark.long
def test_a_crop_learns_in_two_weeks_on_the_default_settings(tmp_path):
    tower = TOWER.replace("rate_hz = 10", "rate_hz = 20")
    station = write_station(tmp_path, tower + TRUTH, SITE + 'ecosystem = "cropland"\n')
    statistics, truth = simulate(station, 14, "prescribed")
    assert_true(*process(statistics, station), truth)


@pytest.mark.parametrize(("ecosystem", "days"), [("forest", 60), ("cropland", 14)])
def test_learning_waits_for_the_protocols_time(ecosystem, days, tmp_path):
    station = write_station(tmp_path, TOWER + TRUTH, SITE + f'ecosystem = "{ecosystem}"\n')
    first = measure(simulated_period(Tower(station, START_NS), START_NS + PERIOD_NS), station)
    evidence, random = Evidence(), np.random.default_rng(0)
    for number in count():
        u, v = random.normal(0, 3, 2)
        wind = msgspec.structs.replace(first.wind, mean=np.array([u, v, 0.05 * u]))
        times = {
            "start_ns": START_NS + number * PERIOD_NS,
            "end_ns": START_NS + (number + 1) * PERIOD_NS,
        }
        bare = msgspec.structs.replace(first, **times, wind=wind, temperature=None, gases=[])
        evidence.add(bare, station)
        if number % 48 == 47 and conclude(evidence).planes:
            break
    assert number + 1 == 48 * days


def test_each_sector_has_its_own_plane_or_its_nearest_neighbours():
    random, moments = np.random.default_rng(0), {}
    for degree, slope in [
        *((d, 0.1) for d in range(45)),
        *((d, -0.05) for d in range(180, 225)),
        (100, 9),
    ]:
        u, v = random.uniform(1, 6) * np.array(
            [np.cos(np.radians(degree)), np.sin(np.radians(degree))]
        )
        row = np.array([1, u, v, 0.02 + slope * u])
        moments[degree] = np.outer(row, row)
    slopes = [plane.b1 for plane in fit_planes(moments, 8)]
    assert slopes == pytest.approx([0.1, 0.1, 0.1, -0.05, -0.05, -0.05, 0.1, 0.1])
