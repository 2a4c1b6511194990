"""Distances against Kljun's own code, and Kormann and Meixner's closed forms."""

import numpy as np
import pandas as pd
import pytest

from tests.support import write_station
from towerd.processing.footprint import footprint_columns
from towerd.processing.footprint.models import Turbulence, kljun

NAMES = {"peak": "FETCH_MAX", "x50": "FETCH_50", "x70": "FETCH_70", "x90": "FETCH_90"}


@pytest.mark.parametrize("number", range(7))
def test_distances_are_within_one_percent(shared_data, tmp_path, number):
    case = pd.read_csv(shared_data / "halfhourly/footprint_reference.csv").iloc[number]
    station = write_station(tmp_path, f"[post.footprint]\nboundary_layer_m = {case.h}")
    height_m = case.zm + station.site.displacement_m
    row = footprint_columns(station, height_m, case.U, 0, case.ustar, case.L, case.sigma_v)
    for theirs, ours in NAMES.items():
        assert row[ours] == pytest.approx(case[f"ffp_u_{theirs}"], rel=0.01)
        assert row[f"{ours}_KM"] == pytest.approx(case[f"km_{theirs}"], rel=0.01)
    footprint = kljun(Turbulence(case.zm, case.U, case.ustar, case.L, case.sigma_v), case.h)
    spread_m = footprint.spread_m(np.array(case.ffp_u_x50))
    assert spread_m == pytest.approx(case.ffp_u_sigma_y_at_x50, rel=0.01)
