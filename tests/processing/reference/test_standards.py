"""Calibrations that run through the valves of two standards."""

import pytest

from tests.support.valves import DAY, QCL, Rig, inlet
from towerd.core import calibration, reference

WRONG = inlet(more="gases.n2o = { span = 1.04, offset = -6 }\ngases.ch4 = { span = 0.97 }")


def standards(schedule=""):
    return "".join(
        f'[valves.{name}]\ndriver = "lcus"\nport = "relay"\nchannel = {channel}\nstandard = true\n'
        f"cylinder = {{ n2o_nmol_mol = {n2o}, ch4_nmol_mol = {ch4} }}\n{more}\n"
        for name, channel, n2o, ch4, more in [
            ("low", 1, 336, 1990, schedule),  # like the air, but dry
            ("high", 2, 600, 3000, ""),
        ]
    )


def test_a_scheduled_calibration_undoes_the_analysers_error(tmp_path):
    rig = Rig(tmp_path, QCL + standards("schedule.calibration_every_days = 7") + WRONG)
    rig.run(DAY / 24)
    (result,), layout = rig.analyse(), rig.station.layout
    assert (result.kind, result.verdict) == ("calibration", "passed")
    n2o, ch4 = (
        calibration.correction(calibration.records(layout), "qcl", gas, rig.true_ns)
        for gas in ("n2o", "ch4")
    )
    assert (n2o.span, ch4.span) == pytest.approx((1 / 1.04, 1 / 0.97), rel=3e-4)
    assert n2o.offset == pytest.approx(6 / 1.04, abs=0.1)
    assert reference.good_results(layout) == []  # a standard's line need not have the inlet's lag


@pytest.mark.parametrize(
    ("fault", "verdict"),
    [("empty_cylinder", "no_step"), ("incomplete_overflow", "incomplete_overflow")],
)
def test_a_failed_calibration_leaves_no_record(tmp_path, fault, verdict):
    rig = Rig(tmp_path, QCL + standards() + WRONG)
    rig.inject(fault, value=0.7, at_s=200)  # for the high standard only
    assert rig.test("calibration", "low")[0].verdict == verdict
    assert calibration.records(rig.station.layout) == []


def test_an_implausible_span_leaves_no_record(tmp_path):
    rig = Rig(tmp_path, QCL + standards() + inlet(more="gases.n2o.span = 1.5"))
    assert rig.test("calibration", "low")[0].verdict == "implausible_calibration"
    assert calibration.records(rig.station.layout) == []
