"""Real instruments' stamps through the alignment: uneven steps are no gaps, and pauses are."""

import numpy as np
import pytest

from towerd.daemon.timing.align import align, grid


def gap_seconds(time_s):
    time_ns = np.round((time_s - time_s[0]) * 1e9).astype(np.int64)
    values = align(time_ns, {"x": np.sin(time_s / 9)}, grid(0, time_ns[-1], 20), 1)["x"]
    return np.isnan(values).sum() / 20


def test_the_background_pauses_of_an_aerodyne_stay_open(shared_data):
    path = shared_data / "captures/aerodyne/nh3_10hz_161210_000000.str"
    time_s = np.loadtxt(path, skiprows=1, usecols=0)
    steps_s = np.diff(time_s)
    assert gap_seconds(time_s) == pytest.approx((steps_s[steps_s > 0.15] - 0.1).sum(), abs=0.2)
    assert gap_seconds(time_s) > 10


def test_picarro_steps_from_a_third_of_a_second_to_five_leave_no_gap(shared_data):
    path = shared_data / "captures/picarro/g2508_localtime.dat"
    column = path.read_text().split().index("EPOCH_TIME")
    assert gap_seconds(np.loadtxt(path, skiprows=1, usecols=column)) == 0
