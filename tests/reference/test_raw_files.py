"""The real raw files read as EddyPro read them: its periods, row counts and plain statistics."""

import csv
from datetime import datetime

import numpy as np
import pytest

from tests.support import PROJECT
from towerd.core.periods import to_ns
from towerd.core.station import load_station
from towerd.processing.inputs.reader import read_periods

SETS = [path.stem for path in sorted((PROJECT / "tests/reference").glob("*_*.toml"))]


@pytest.mark.parametrize("name", SETS)
def test_periods_match_eddypros(shared_data, name):
    folder = shared_data / "raw" / name
    with (folder / "expected.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["variant"] == "B"]
    station = load_station(PROJECT / "tests/reference" / f"{name}.toml")
    for row, (period, _) in zip(rows, read_periods([folder / "raw"], station), strict=True):
        end = datetime.fromisoformat(row["timestamp_end"])
        sonic = period.series["sonic"]
        speed = np.linalg.norm([np.nanmean(sonic[axis]) for axis in "uvw"])
        assert period.end_ns == to_ns(end, station.site.utc_offset_h)
        assert np.isfinite(sonic["w"]).sum() == int(row["used_records"])
        assert speed == pytest.approx(float(row["wind_speed"]), rel=1e-4)
        assert np.nanmean(sonic["t_sonic"]) == pytest.approx(float(row["sonic_temperature"]), 1e-6)


def test_real_metadata_that_is_impossible_is_pointed_out(shared_data):
    said = []
    ((_, station),) = read_periods(
        [shared_data / "raw/mackenzie_ghg_li7700/raw"], report=said.append
    )
    assert station.site.utc_offset_h == -7
    assert any("sonic at 0.21 m with a canopy of 10 m" in message for message in said)
