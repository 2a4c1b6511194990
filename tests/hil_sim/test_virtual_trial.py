"""The daemon's valve schedule against the simulated inlets, in virtual time."""

import numpy as np

from tests.support.simulator import START_NS, START_S, tower_of
from towerd.cli.trials.virtual_time import run_in_virtual_time
from towerd.cli.trials.virtual_valves import VirtualValves
from towerd.core import valve_log
from towerd.hil_sim.report import compare

LASER = """
[instruments.qcl]
driver = "aerodyne"
port = "ports/qcl"
species = ["n2o_dry", "h2o"]
response_time_s = 0.3
[valves.reference]
driver = "lcus"
port = "ports/relay"
schedule = { pulse_every_h = 1, noise_every_days = 0, stability_every_days = 0 }
"""
HOURS_S = 3 * 3600


def gas_flows_s(folder, *faults):
    """The seconds after the start at which the inlet has the cylinder's gas."""
    tower = tower_of(LASER, *faults, folder=folder)
    VirtualValves(tower, START_NS + HOURS_S * 10**9).run_until(START_S + HOURS_S)
    flows = tower.inlets["qcl"].cylinder_open(START_S + 0.5 + np.arange(HOURS_S))
    return tower, np.flatnonzero(flows)


def test_each_scheduled_pulse_reaches_the_inlet(tmp_path):
    tower, flows_s = gas_flows_s(tmp_path)
    runs = list(valve_log.runs(tower.station.layout, START_NS))
    assert len(runs) >= 3
    assert len(flows_s) == 30 * len(runs)


def test_a_power_cut_closes_the_valve_and_the_schedule_goes_on(tmp_path):
    opened_s = int(gas_flows_s(tmp_path / "whole")[1][0])
    cut = {"kind": "power_cut", "at_s": opened_s + 10, "for_s": 300}
    _, flows_s = gas_flows_s(tmp_path / "cut", cut)
    assert (flows_s < opened_s + 310).sum() == 10
    assert len(flows_s) >= 70


def test_no_gas_flows_through_an_unplugged_relay(tmp_path):
    _, flows_s = gas_flows_s(tmp_path, {"kind": "unplug", "target": "reference", "for_s": 7200})
    assert flows_s[0] >= 7200


def test_the_report_holds_a_test_against_the_true_lag_and_response(tmp_path):
    opened_s = int(gas_flows_s(tmp_path / "plan")[1][0])
    tower = tower_of(LASER, folder=tmp_path / "run", start_ns=START_NS + (opened_s - 90) * 10**9)
    outcome = run_in_virtual_time(tower, 240)
    verdicts, lag_ms, response_percent = compare(tower, *outcome[:2]).gas_tests["qcl"]
    assert verdicts == {"passed": 1}
    assert abs(lag_ms) < 50
    assert abs(response_percent) < 10
