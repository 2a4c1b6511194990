"""No real record of an overflow inlet is at hand, so pulses are put into real turbulence."""

import numpy as np
import pytest

from tests.support.real_air import SETS, finding, windows

pytestmark = pytest.mark.usefixtures("shared_data")


@pytest.mark.parametrize(
    "name", ["de-hoh_icos_li7200", pytest.param("ch-das_qcl_ch4", marks=pytest.mark.long)]
)
def test_a_pulse_is_found_and_the_air_alone_makes_none(name):
    random, found = np.random.default_rng(0), list(windows(name))
    assert len(found) > 15
    assert {tuple(finding(name, air).problems) for air in found} == {("no_step",)}
    for air in found[::3]:
        lag_s, response_s = random.uniform(0.5, 20), random.uniform(0.15, 1)
        problems, gases, *_ = finding(name, air, lag_s, response_s, random)
        assert not problems
        assert gases[SETS[name][0]].lag_s == pytest.approx(lag_s, abs=0.05)
        assert gases[SETS[name][0]].response_s == pytest.approx(response_s, rel=0.1)
