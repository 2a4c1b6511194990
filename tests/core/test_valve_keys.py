import pytest

from tests.support import write_station
from tests.support.simulator import SONIC
from tests.support.valves import QCL, VALVE
from towerd.core.errors import InputError

SECOND = VALVE.replace("reference", "spare")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (VALVE + 'analysers = ["qlc"]', "qlc.*not an instrument"),
        (VALVE + 'analysers = ["sonic"]', "has no inlet"),
        (QCL.replace("qcl", "other") + VALVE, "analysers is missing.*qcl, other"),
        (VALVE + "max_open_s = 600", "too short for the scheduled stability test"),
        (VALVE + "schedule.stability_every_days = 0.2", "10% is the limit"),
        (VALVE + "schedule.pulse_every_h = 0.5", "less than an hour"),
        (VALVE + "standard = true", "gives no mole fraction"),
        (VALVE + "schedule.calibration_every_days = 7", "needs two standards"),
        (VALVE + "schedule.blackouts = [{start = 2026-05-02, end = 2026-05-01}]", "not after"),
        (VALVE + SECOND, "channel does not differ"),
        (VALVE + SECOND + "channel = 2\nbaud = 19200", "baud differs"),
        (VALVE + "timed_pulse = true", "timed_pulse"),
        (VALVE.replace("lcus", "vici") + "channel = 1", "closed_position too"),
        (VALVE.replace("lcus", "serial-line") + "channel = 2", "Use `line`"),
        (VALVE.replace("lcus", "gpio"), "line"),
    ],
)
def test_a_mistake_in_a_valve_is_named(tmp_path, text, said):
    with pytest.raises(InputError, match=f"(?s){said}"):
        write_station(tmp_path, SONIC + QCL + text)
