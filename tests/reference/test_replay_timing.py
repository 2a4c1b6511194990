"""The real DE-HoH half-hour, sent by emulators with drifting clocks over bad links."""

import pandas as pd
import pytest

from tests.support.timing import START_NS, peak_covariance, run_tower, station_text, troubles
from towerd.hil_sim.replay import Replay


def test_its_covariances_survive_decoding_clock_fits_and_alignment(shared_data, tmp_path):
    table = pd.read_csv(shared_data / "raw/de-hoh_icos_li7200/raw/DE-HoH_EC_201907301200_v01.csv")
    names = {
        "sonic": {"u": "U", "v": "V", "w": "W", "t_sonic": "T_SONIC"},
        "irga": {"co2_dry": "CO2", "h2o_dry": "H2O"},
    }
    real = {
        name: {variable: table[column].to_numpy() for variable, column in columns.items()}
        for name, columns in names.items()
    }
    faults = troubles(real, host_step_s=0)
    run = run_tower(tmp_path, station_text(real), faults, Replay(START_NS, 20, real))

    series = run.period.aligned.series
    for name, variables in real.items():
        for variable, values in variables.items():
            lags = range(20) if name == "irga" else [0]
            expected = peak_covariance(real["sonic"]["w"], values, lags)
            got = peak_covariance(series["sonic"]["w"], series[name][variable], lags)
            assert got == pytest.approx(expected, rel=0.005), variable
