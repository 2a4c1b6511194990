import re

import pytest

from tests.support import write_station
from tests.support.valves import QCL, VALVE
from towerd.cli.main import main
from towerd.core.station.instrument import Instrument
from towerd.core.station.mounting import Inlet
from towerd.processing.instruments import model_of, turnover_s
from towerd.processing.reference import sizing


def test_cell_turnover_of_the_protocols_example():
    """0.5 L at 40 Torr (Nemitz et al. 2018, eq. 2)."""
    cell = {"cell_volume_ml": 500, "cell_pressure_kpa": 5.333}
    inlets = [Inlet(flow_lpm=flow, **cell) for flow in (12, 15, 15.8)]
    assert list(map(turnover_s, inlets)) == pytest.approx([0.13, 0.105, 0.1], abs=0.002)


def test_a_slow_cell_is_the_response_time_unless_one_is_stated():
    inlet = Inlet(cell_volume_ml=100, cell_pressure_kpa=101.325, flow_lpm=12)
    assert model_of(Instrument(inlet=inlet)).response_s == pytest.approx(0.5)
    assert model_of(Instrument(inlet=inlet, response_time_s=0.3)).response_s == 0.3


def test_detection_limits_follow_equation_1():
    limits = [sizing.detection_limit(1.0, ustar, 10) for ustar in (0.15, 1.0)]
    assert limits == pytest.approx([0.180, 1.199], abs=0.001)


def test_reynolds_number_by_hand():
    """15 L/min in 4 mm is 19.9 m/s."""
    assert sizing.reynolds_number(15, 4) == pytest.approx(19.9 * 0.004 / 1.51e-5, rel=0.001)


@pytest.mark.parametrize(("response_s", "height_m"), [(0.1, 2.5), (0.3, 2.5), (1, 10)])
def test_flux_loss_is_near_that_of_horst_1997(response_s, height_m):
    """His closed form is for a simpler cospectrum, so it agrees only roughly."""
    horst = 1 - 1 / (1 + (2 * 3.1416 * 0.085 * response_s * 3 / height_m) ** 0.875)
    assert sizing.flux_loss(response_s, height_m, 3, 0) == pytest.approx(horst, rel=0.2)


def checked(tmp_path, capsys, inlet, valve=""):
    text = f"{QCL}height_m = 2.5\ninlet = {{ {inlet} }}\n{VALVE}{valve}"
    assert main(["check", str(write_station(tmp_path, text).path)]) == 0
    return capsys.readouterr().out


def test_a_good_inlet_is_sized_without_a_warning(tmp_path, capsys):
    tube = "tube_length_m = 15, tube_diameter_mm = 4, flow_lpm = 16"
    said = checked(tmp_path, capsys, f"{tube}, cell_volume_ml = 500, cell_pressure_kpa = 5.3")
    for part in (
        "Reynolds number 5621",
        "turnover 0.098 s",
        "lag 0.71 s",
        "flux loss",
        "limit 0.36",
    ):
        assert part in said
    assert "Warning" not in said


def test_a_poor_inlet_is_warned_of(tmp_path, capsys):
    inlet = "tube_length_m = 50, tube_diameter_mm = 8, flow_lpm = 3, cell_volume_ml = 100"
    said = checked(tmp_path, capsys, inlet, "cylinder.flow_lpm = 2")
    for part in ("not turbulent", "ten renewals", "the limit is 30%", "will not overflow"):
        assert part in said


def test_the_expected_loss_counts_a_cell_only_if_the_correction_does(tmp_path, capsys):
    """100 mL at 12 L/min take 0.5 s at ambient pressure, but a laser's cell is far below that."""
    cell = "cell_volume_ml = 100, flow_lpm = 12"
    said = checked(tmp_path, capsys, cell)
    assert "response time of 0.10 s" in said
    assert "Give inlet.cell_pressure_kpa" in said
    said = checked(tmp_path, capsys, f"{cell}, cell_pressure_kpa = 101.325")
    assert "response time of 0.50 s" in said
    assert "Give inlet.cell_pressure_kpa" not in said


def test_a_quick_analyser_does_not_hide_its_slow_tube(tmp_path):
    """Taylor: 50 m of 8 mm at 3 L/min is 0.995 m/s, and spreads a step by 1.45 s."""
    inlet = "inlet = { tube_length_m = 50, tube_diameter_mm = 8, flow_lpm = 3 }"
    station = write_station(tmp_path, f"{QCL}height_m = 2.5\nresponse_time_s = 0.07\n{inlet}")
    (said,) = (line for line in sizing.advice(station) if "flux loss" in line)
    assert "response time of 1.45 s" in said
    assert "the limit is 30%" in said


def test_a_cylinder_lasts_as_long_as_the_protocol_says(tmp_path, capsys):
    """10 m³ at 15 L/min "just over 8 months", with 5 min every 3 days and 30 min a month."""
    valve = "schedule.pulse_every_h = 0\ncylinder.flow_lpm = 15"
    days = re.search(r"lasts (\d+) days", checked(tmp_path, capsys, "flow_lpm = 13", valve))
    assert 8 * 30.4 < int(days[1]) < 8.5 * 30.4
