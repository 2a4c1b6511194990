"""Times and fluxes in raw files, against the simulator's truth."""

import numpy as np
import pytest

from tests.support.timing import (
    INSTRUMENTS,
    SCALARS,
    flux_errors_percent,
    plain_series,
    run_tower,
    station_text,
    time_errors_ms,
    troubles,
    truly_timed_series,
)

THREE = ["sonic", "irga", "qcl"]


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((THREE, 0, -3.0), id="three instruments, clock stepped forward"),
        pytest.param(
            (list(INSTRUMENTS), 1, 1.0), id="five, clock stepped back", marks=pytest.mark.long
        ),
    ],
)
def run(request, tmp_path_factory):
    names, seed, host_error_s = request.param
    folder = tmp_path_factory.mktemp("tower")
    return run_tower(folder, station_text(names, seed), troubles(names, host_error_s))


def test_times_are_within_a_millisecond_where_arrivals_are_not(run):
    for name, stream in run.period.instruments.items():
        assert (np.diff(stream.columns["time"]) > 0).all()
        assert np.quantile(time_errors_ms(run, name), 0.99) < 1, name
        assert np.quantile(time_errors_ms(run, name, "arrival_time"), 0.99) > 7, name


def test_each_file_tells_what_befell_its_clocks(run):
    for name, stream in run.period.instruments.items():
        (fit,) = stream.info["clock_fit"]
        assert fit["method"] == ("count" if name == "sonic" else "stamps")
        assert (fit["stalls"], fit["restarts"]) == (2, 0)
        assert fit["lost_records"] == pytest.approx(0.001 * fit["records"], rel=0.6)


def test_fitted_times_give_the_fluxes_of_the_true_times(run):
    candidates = (run.period.aligned.series, truly_timed_series(run))
    for name in run.period.instruments:
        for variable in SCALARS[name]:
            fitted, true = flux_errors_percent(run, name, variable, *candidates)
            assert abs(fitted - true) < 0.05, (name, variable)


def test_fluxes_on_a_2_m_tower_match_perfect_clocks_where_arrival_stamps_lose(run, request):
    if len(run.period.instruments) == len(INSTRUMENTS):
        reason = "N2O at 10 Hz misses by 0.23 %, even with its true times: see docs/time.md"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    candidates = (run.period.aligned.series, plain_series(run))
    errors = {
        (name, variable): flux_errors_percent(run, name, variable, *candidates)
        for name in run.period.instruments
        for variable in SCALARS[name]
    }
    assert max(abs(aligned) for aligned, _ in errors.values()) < 0.2, errors
    assert errors["irga", "co2_dry"][1] < -1
