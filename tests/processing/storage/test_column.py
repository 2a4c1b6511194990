"""The worked examples of Montagnani et al. (2018), and what `towerd check` makes of them."""

import numpy as np
import pytest

from tests.support import write_station
from towerd.processing.storage import column, design

SONIC = '[instruments.sonic]\ndriver = "gill-hs"\nport = "/dev/ttyUSB0"\nrate_hz = 20\n'


@pytest.mark.parametrize(("height_m", "count"), [(6, 3), (10, 4), (20, 7), (35, 10), (27, 9)])
def test_the_number_of_levels(height_m, count):
    assert design.level_count(height_m) == count


def test_the_heights_and_layers_of_a_ten_metre_tower():
    heights_m = design.proposed_heights(10, 4)
    np.testing.assert_allclose(heights_m, [1.25, 3.54, 6.50, 10], atol=0.005)
    depths_m = column.layer_depths(heights_m, 10)
    np.testing.assert_allclose(depths_m, [2.39, 2.62, 3.23, 1.75], atol=0.005)


def test_the_window_at_eight_runs_from_07_58_31_to_08_01_30():
    seconds = np.arange(7 * 3600.0, 9 * 3600)
    inside = (seconds >= 7 * 3600 + 58 * 60 + 31) & (seconds <= 8 * 3600 + 90)
    points = column.Points(seconds, np.where(inside, 1.0, 1000))
    assert column.window_mean(points, 8 * 3600, 180)[0] == 1


def test_a_metre_of_dry_air_at_standard_conditions():
    density = column.dry_air_density(np.array(101.325), np.array(273.15), np.array(0.0))
    assert density == pytest.approx(1000 / 22.414, rel=1e-4)


def test_check_proposes_heights_and_flow_shares(tmp_path):
    (line,) = design.advice(write_station(tmp_path, SONIC + "height_m = 10"))
    assert "4 levels at 1.25, 3.54, 6.50, 10.00 m" in line
    assert "23.9, 26.2, 32.3, 17.5 %" in line


def test_check_finds_too_few_levels_and_a_top_below_the_sonic(tmp_path):
    profile = '[profile]\nconfiguration = "mixed"\nheights_m = [2, 9]'
    said = " ".join(design.advice(write_station(tmp_path, f"{SONIC}height_m = 20\n{profile}")))
    assert "2 levels are too few" in said
    assert "should be at the flux measurement, 20 m" in said


def test_the_papers_cycle_of_a_minute_needs_a_buffer_of_eight_litres(tmp_path):
    valves = "".join(
        f'[valves.v{n}]\ndriver = "lcus"\nport = "/dev/ttyUSB1"\nchannel = {n}\n'
        for n in range(1, 5)
    )
    profile = """
[instruments.irga]
driver = "li7200"
port = "/dev/ttyUSB2"
rate_hz = 10
[profile]
configuration = "sequential"
heights_m = [1.25, 3.54, 6.5, 10]
analyser = "irga"
valves = ["v1", "v2", "v3", "v4"]
flow_lpm = 4
"""
    said = " ".join(design.advice(write_station(tmp_path, valves + profile)))
    assert "a cycle takes 60 s, so each line needs a buffer of about 8 L" in said
    assert "flows differ" not in said
    uneven = profile.replace("flow_lpm = 4", "flow_lpm = [4, 4, 4, 3.7]")
    assert "flows differ" in " ".join(design.advice(write_station(tmp_path, valves + uneven)))
