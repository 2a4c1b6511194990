import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from benchmarks import ringo
from towerd.processing.raw.despiking import find_spikes, qn, repeated_median


def turbulence(size=6000, seed=0):
    return signal.lfilter([1], [1, -0.95], np.random.default_rng(seed).normal(size=size))


def test_flags_the_same_samples_as_rflux(shared_data):
    table = pd.read_csv(shared_data / "halfhourly" / "despike_garch.csv")
    assert find_spikes(table.X.to_numpy(), 51, 51).tolist() == (table.RFLUX_W51 == 1).tolist()


def test_reaches_ringo_s_score():
    precision, _, f1 = ringo.despiking(runs=30)
    assert precision >= 0.98
    assert f1 >= 0.89


@given(st.integers(0, 1000), st.sampled_from([3, 5, 11, 15]))
def test_the_level_is_siegel_s_line(seed, width):
    values, half = turbulence(width + 4, seed), width // 2
    level = repeated_median(values, width)
    first = stats.siegelslopes(values[:width])
    assert level[: half + 1] == pytest.approx(first[1] + first[0] * np.arange(half + 1), abs=1e-4)
    last = stats.siegelslopes(values[4:])
    assert level[-half - 1 :] == pytest.approx(last[1] + last[0] * np.arange(half, width), abs=1e-4)


def test_qn_is_the_ranked_distance_and_estimates_a_standard_deviation():
    values = np.random.default_rng(1).normal(size=51)
    distances = sorted(abs(a - b) for a, b in itertools.combinations(values, 2))
    assert qn(values) == pytest.approx(2.21914 * 0.9704 * distances[26 * 25 // 2 - 1], rel=0.01)
    assert qn(np.random.default_rng(2).normal(0, 3, 20_000)) == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-4, 0.33), (50, 1e6)])
def test_the_unit_does_not_matter(scale, offset):
    values = turbulence()
    values[[0, 1000, 1001, 5999]] += 15
    assert np.flatnonzero(find_spikes(scale * values + offset)).tolist() == [0, 1000, 1001, 5999]


def test_gaps_and_held_values():
    values = turbulence()
    values[500] -= 15
    values[2000:2300] = np.nan
    assert np.flatnonzero(find_spikes(np.repeat(values, 3))).tolist() == [1500, 1501, 1502]


def test_the_steps_of_a_coarse_resolution_are_not_spikes():
    values = np.round(turbulence() / 8) / 100
    values[77] += 0.2
    assert np.flatnonzero(find_spikes(values)).tolist() == [77]


@pytest.mark.parametrize("values", [[], [1.0, 90.0, 1.0], [np.nan] * 99, [4.0] * 99])
def test_short_empty_and_flat_series_have_none(values):
    assert find_spikes(np.array(values)).tolist() == [False] * len(values)
