"""A half-hour with a pulse, beside the same half-hour without one."""

import pytest

from tests.support.simulator import SONIC, START_NS
from tests.support.valves import QCL, VALVE, Rig, inlet
from towerd.core.periods import PERIOD_NS
from towerd.core.rawfile import encode_raw
from towerd.core.storage import write_atomically
from towerd.daemon.valves.marks import mark_period
from towerd.processing import api

IRGA = '[instruments.irga]\ndriver = "li7200"\nport = "irga"\nrate_hz = 10\n'
TOWER = SONIC + "rate_hz = 10\n" + IRGA + QCL + "gases.n2o.lag_s = 2\n" + VALVE


def row(folder, scheduled):
    folder.mkdir()
    truth = inlet().replace("[sim]", "[sim]\nfn2o_nmol_m2_s = 5")
    rig, end_ns = Rig(folder, f"{TOWER}schedule.enabled = {scheduled}{truth}"), START_NS + PERIOD_NS
    rig.run(1800)
    period, path = rig.tower.period(end_ns), rig.station.layout.raw_file(end_ns)
    mark_period(period, rig.station, lambda stamp: stamp.wall_ns)
    write_atomically(path, encode_raw(period))
    return api.fluxes(path, rig.station.path).iloc[0]


def test_a_pulse_costs_its_inlet_one_minute_and_other_instruments_nothing(tmp_path):
    pulsed, plain = row(tmp_path / "pulsed", "true"), row(tmp_path / "plain", "false")
    assert plain["N2O_SAMPLES"] - pulsed["N2O_SAMPLES"] == pytest.approx(600, abs=2)
    assert pulsed["FN2O"] == pytest.approx(plain["FN2O"], rel=0.03)
    assert (pulsed["FN2O_QC"], plain["FN2O_QC"]) == (1, 0)  # still fit for budgets
    for name in ("H", "USTAR", "FC", "CO2_SAMPLES"):
        assert pulsed[name] == plain[name]
