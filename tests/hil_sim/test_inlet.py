import numpy as np
import pytest
from scipy import signal

from tests.support.simulator import SONIC, START_NS, times_ns, tower_of
from towerd.hil_sim.inlet import Supply

QCL = """
[instruments.qcl]
response_time_s = 0.4
gases.n2o = { lag_s = 3, noise_sd = 0 }
gases.h2o = { noise_sd = 0 }
"""
CYLINDER = Supply({"n2o": 538.0})


def n2o(tower, seconds):
    return tower.sample("qcl", START_NS + np.rint(np.array(seconds) * 1e9))["n2o_dry"]


def pulsed(*faults):
    tower = tower_of(SONIC + QCL, *faults)
    tower.inlets["qcl"].admit(START_NS + 10 * 10**9, CYLINDER)
    tower.inlets["qcl"].admit(START_NS + 40 * 10**9, None)
    return tower


def test_the_analyser_is_a_delay_and_a_first_order_filter():
    tower, time_ns = tower_of(SONIC + QCL), times_ns(900, 40)
    outside = tower.atmosphere.read("n2o", time_ns / 1e9 - 3)
    inside = tower.sample("qcl", time_ns)["n2o_dry"]
    hz, cross = signal.csd(outside, inside, 40, nperseg=4096)
    gain = cross / signal.welch(outside, 40, nperseg=4096)[1]
    band = (hz > 0.1) & (hz < 3)
    assert gain[band] == pytest.approx(1 / (1 + 2j * np.pi * hz[band] * 0.4), abs=0.03)


def test_reference_gas_arrives_after_the_lag_and_settles_by_the_response_time():
    seconds = [12.99, 13.4, 14.2, 42.9, 43.4, 60]
    ambient = n2o(tower_of(SONIC + QCL), seconds)
    share = (n2o(pulsed(), seconds) - ambient) / (538 - ambient)
    assert share == pytest.approx([0, 0.632, 0.950, 1, 0.368, 0], abs=2e-3)
    assert pulsed().sample("qcl", [START_NS + 30 * 10**9])["h2o"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("fault", "during", "after"),
    [
        ("empty_cylinder", 0, 0),
        ("stuck_closed", 0, 0),
        ("stuck_open", 1, 1),
        ("incomplete_overflow", 0.6, 0),
    ],
)
def test_faults_of_the_gas_supply(fault, during, after):
    ambient = n2o(tower_of(SONIC + QCL), [30, 60, 120])
    share = (n2o(pulsed({"kind": fault, "for_s": 100}), [30, 60, 120]) - ambient) / (538 - ambient)
    assert share == pytest.approx([during, after, 0], abs=1e-6)


def test_a_pressure_disturbance_lasts_while_the_gas_flows():
    pressure = pulsed({"kind": "pressure_disturbance"}).sample("qcl", times_ns(60, 0.05, 5))[
        "p_cell"
    ]
    assert pressure / pressure[0] == pytest.approx([1, 1.1, 1])


def test_lag_and_response_faults_show_in_a_pulse():
    tower = pulsed({"kind": "lag_drift", "value": 2}, {"kind": "response_drift", "value": 2.5})
    assert (n2o(tower, [14.9, 16]) - 338) / 200 == pytest.approx([0, 0.632], abs=0.01)


def test_noise_is_white_and_as_declared():
    def noise(*faults):
        noisy = tower_of(SONIC + QCL + "[sim.instruments.qcl.gases.n2o]\nnoise_sd = 0.5", *faults)
        return n2o(noisy, seconds) - n2o(tower_of(SONIC + QCL), seconds)

    seconds = np.arange(18_000) / 10
    usual = noise()
    assert usual.std() == pytest.approx(0.5, rel=0.02)
    assert abs(np.corrcoef(usual[1:], usual[:-1])[0, 1]) < 0.03
    assert noise({"kind": "noise", "value": 4}).std() == pytest.approx(2, rel=0.02)


def test_lag_and_response_follow_from_tube_and_cell():
    inlet = "tube_length_m = 10\ntube_diameter_mm = 4\nflow_lpm = 15\ncell_volume_ml = 500"
    text = (
        f"[instruments.qcl.gases.n2o]\n[instruments.qcl.inlet]\n{inlet}\ncell_pressure_kpa = 5.333"
    )
    truth = tower_of(text).inlets["qcl"]
    assert truth.lag_s("n2o", START_NS) == pytest.approx(0.1257 / 15 * 60, rel=1e-3)
    assert truth.response_s("n2o", START_NS) == pytest.approx(0.105, abs=0.003)  # Nemitz eq. 2
    starved = tower_of(text, {"kind": "inlet_flow"}).inlets["qcl"]
    assert starved.lag_s("n2o", START_NS) == 2 * truth.lag_s("n2o", START_NS)


def test_lags_wander_and_water_lags_more_in_humid_air():
    sim = "[sim.instruments.qcl]\nlag_wander_s = 0.5\ngases.h2o.humid_lag_s = 2\n"
    inlet = tower_of(f"{QCL}[sim]\nrh_percent = 80\n{sim}").inlets["qcl"]
    week_ns = times_ns(7 * 86_400, 1 / 1800)
    lag_s = inlet.lag_s("n2o", week_ns)
    assert 2.5 <= lag_s.min() < 2.7 < 3.3 < lag_s.max() <= 3.5
    assert inlet.lag_s("h2o", week_ns) - lag_s == pytest.approx(2 * 0.8**3)


def test_a_downwind_inlet_sees_eddies_later():
    def read(keys, start_s):
        text = f"{SONIC}[instruments.qcl]\n{keys}\ngases.n2o.noise_sd = 0\n"
        tower = tower_of(text + "[sim]\nwind_speed_m_s = 2\nwind_direction_deg = 270")
        return tower.sample("qcl", times_ns(10, start_s=start_s))["n2o_dry"]

    assert read("separation_east_m = 1", 0.5) == pytest.approx(read("", 0), abs=1e-4)


def test_a_profile_level_adds_its_own_concentration():
    tower = tower_of(SONIC + QCL)
    top = n2o(tower, [100])
    tower.inlets["qcl"].admit(START_NS, Supply(height_m=0.2))
    low, high = (
        tower.atmosphere.profile("n2o", z, np.array([START_NS / 1e9 + 97])) for z in (0.2, 2.5)
    )
    assert abs(low - high) > 0.05
    assert n2o(tower, [100]) - top == pytest.approx(low - high, abs=1e-6)


def test_an_open_path_reads_densities():
    read = tower_of('[instruments.x]\ndriver = "li7700"\nport = "x"').sample("x", times_ns(60))
    air_mol_m3 = 99_063 / (8.3145 * read["t_air"])
    assert np.mean(1e6 * read["ch4_density"] / air_mol_m3) == pytest.approx(1980, abs=30)
