"""A column of air that fills at a known rate, seen in each way that a station can see it."""

import numpy as np
import pandas as pd
import pytest

from tests.support import write_station
from towerd.cli.main import main
from towerd.core import logbook
from towerd.core.calibration import Calibration
from towerd.core.periods import PERIOD_NS
from towerd.core.station.valves import PROFILE_LEVEL
from towerd.processing.period import Period
from towerd.processing.storage import edges, storage_columns

HEIGHTS_M, DEPTHS_M = [1, 3, 10], np.array([2, 4.5, 3.5])
RATES = np.array([0.02, 0.01, 0.002])  # of each level's dry mole fraction, a second
GASES = {"co2": ("SC", 400, 1), "h2o": ("SH2O", 10, 0.01), "ch4": ("SCH4", 1900, 3)}
GASES["n2o"] = ("SN2O", 330, 0.1)  # the column, the start, and the factor on RATES
DENSITY = 41.0
TRUE = DENSITY * RATES @ DEPTHS_M

ANALYSER = '[instruments.{0}]\ndriver = "li7200"\nport = "/dev/{0}"\nrate_hz = 5\n'
VALVE = '[valves.v{0}]\ndriver = "lcus"\nport = "/dev/relay"\nchannel = {0}\n'
KEYS = {
    "separate": 'analysers = ["a", "b", "c"]',
    "sequential": 'analyser = "a"\nvalves = ["v1", "v2", "v3"]',
    "mixed": 'analyser = "a"',
}


def air(rate, time_s):
    return {f"{gas}_dry": start + size * rate * time_s for gas, (_, start, size) in GASES.items()}


def stepped(time_s):
    """The level from 0, whether it is still being purged, and its rate."""
    level = (time_s // 15 % 3).astype(int)
    return level, time_s % 15 < 5, RATES[level]


def row(folder, configuration, broken=(), neighbours=(0, 2), works=(), calibrations=()):
    text = "".join(map(ANALYSER.format, "abc"))
    if configuration == "sequential":
        text += "".join(map(VALVE.format, (1, 2, 3)))
    text += f'[profile]\nconfiguration = "{configuration}"\nheights_m = {HEIGHTS_M}\n'
    station, kept = write_station(folder, text + KEYS[configuration]), []
    for work in works:
        logbook.add(station.layout, work)
    for number in range(3):
        time_s = 1800 * number + np.arange(1800.0)
        level, purging, rate = stepped(time_s)
        series = {
            "separate": {name: air(r, time_s) for name, r in zip("abc", RATES, strict=True)},
            "sequential": {"a": air(np.where(purging, 9, rate), time_s)},
            "mixed": {"a": air(RATES @ DEPTHS_M / 10, time_s)},
        }[configuration]
        period = Period(
            start_ns=number * PERIOD_NS,
            end_ns=(number + 1) * PERIOD_NS,
            rate_hz=1,
            series={name: each for name, each in series.items() if name not in broken},
            valves={PROFILE_LEVEL: np.where(purging, 0, level + 1).astype(np.int8)},
        )
        kept.append(edges(station, period, 10, DENSITY, {"co2": air(RATES[2], time_s)["co2_dry"]}))
    return storage_columns(station, kept[1], [kept[number] for number in neighbours], calibrations)


@pytest.mark.parametrize("configuration", KEYS)
def test_each_configuration_gives_the_true_storage_of_each_gas(tmp_path, configuration):
    found = row(tmp_path, configuration)
    for name, _, size in GASES.values():
        assert found[name] == pytest.approx(size * TRUE, rel=1e-3)
        assert found[f"{name}_METHOD"] == "profile"
    assert found["SC_ONE_POINT"] == pytest.approx(DENSITY * RATES[2] * 10, rel=1e-3)


def test_the_newest_period_has_a_value_before_its_successor_exists(tmp_path):
    found = row(tmp_path, "sequential", neighbours=[0])
    assert (found["SC"], found["SC_METHOD"]) == (pytest.approx(TRUE, rel=0.01), "profile-partial")


def test_the_neighbours_share_the_layer_of_a_lost_level(tmp_path):
    found = row(tmp_path, "separate", broken="b")
    assert found["SC"] == pytest.approx(DENSITY * (5.5 * RATES[0] + 4.5 * RATES[2]), rel=1e-3)
    assert found["SC_METHOD"] == "profile-partial"


def test_without_the_profile_the_flux_analyser_stands_in_and_says_so(tmp_path):
    found = row(tmp_path, "sequential", broken="a")
    assert found["SC"] == pytest.approx(DENSITY * RATES[2] * 10, rel=1e-3)
    assert (found["SC_METHOD"], found["SCH4_METHOD"]) == ("one-point", "")


def test_maintenance_that_is_marked_afterwards_leaves_the_profile_out(tmp_path):
    work = logbook.Work(start_ns=PERIOD_NS // 2, end_ns=3 * PERIOD_NS // 2, instruments=("a",))
    found = row(tmp_path, "sequential", works=[work])
    assert found["SC"] == pytest.approx(DENSITY * RATES[2] * 10, rel=1e-3)
    assert found["SC_METHOD"] == "one-point"


@pytest.mark.parametrize(
    ("configuration", "spans"), [("separate", [1.2, 1, 1]), ("sequential", 1.2), ("mixed", 1.2)]
)
def test_a_calibration_reaches_the_levels_of_its_analyser(tmp_path, configuration, spans):
    record = Calibration(time_ns=0, instrument="a", gas="co2", span=1.2, offset=-80)
    found = row(tmp_path, configuration, calibrations=[record])
    assert found["SC"] == pytest.approx(DENSITY * (RATES * spans) @ DEPTHS_M, rel=1e-3)
    assert found["SCH4"] == pytest.approx(3 * TRUE, rel=1e-3)


def from_file(folder, configuration, keys="", **changes):
    time_s = np.arange(1, 5400.0)
    level, purging, rate = stepped(time_s)
    columns = {
        "separate": {f"C{n}": 400 + r * time_s for n, r in enumerate(RATES)},
        "sequential": {"C": 400 + np.where(purging, 0.5, rate) * time_s, "LEVEL": level + 1},
        "mixed": {"C": 400 + RATES @ DEPTHS_M / 10 * time_s},
    }[configuration]
    names = [name for name in columns if name != "LEVEL"]
    columns |= {"TA": 20, "PA": DENSITY * 8.314462 * 293.15 / 1000} | changes
    stamps = pd.Timestamp("2025-06-01") + pd.to_timedelta(time_s, "s")
    table = pd.DataFrame({"TIMESTAMP": stamps} | columns).dropna(axis=1)
    table.to_csv(folder / "profile.csv", index=False)
    text = f'[profile]\nconfiguration = "{configuration}"\nheights_m = {HEIGHTS_M}\n'
    station = write_station(folder, f"{text}[profile.files]\ncolumns.co2_dry = {names}\n{keys}")
    files = [folder / "profile.csv", "--station", station.path, "--out", folder]
    return main(["storage", *map(str, files)])


@pytest.mark.parametrize("configuration", KEYS)
def test_another_loggers_file_gives_the_same(tmp_path, configuration):
    keys = "levels = [1, 2, 3]" if configuration == "sequential" else ""
    assert from_file(tmp_path, configuration, keys) == 0
    middle = pd.read_csv(tmp_path / "storage.csv").iloc[1]
    assert (middle.TIMESTAMP_END, middle.SC_METHOD) == (202506010100, "profile")
    assert pytest.approx(TRUE, rel=2e-3) == middle.SC


@pytest.mark.parametrize(
    ("configuration", "changes", "message"),
    [
        ("sequential", {}, "profile.files.levels"),
        ("mixed", {"TA": np.nan}, "No file has the air temperature"),
        ("mixed", {"PA": 1000}, "profile.files.units"),
    ],
)
def test_what_would_give_a_wrong_storage_is_refused(
    tmp_path, capsys, configuration, changes, message
):
    assert from_file(tmp_path, configuration, **changes) == 2
    assert message in capsys.readouterr().err
