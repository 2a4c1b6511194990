import pytest

from tests.support import SITE, write_station
from tests.support.simulator import SONIC
from tests.support.valves import QCL
from towerd.cli.main import main
from towerd.core import calibration
from towerd.core.periods import from_compact


@pytest.fixture
def station(tmp_path):
    return write_station(tmp_path, SONIC + QCL, site=SITE + "utc_offset_h = 1\n")


@pytest.fixture
def calibrate(station, capsys):
    def run(action, typed="", status=0):
        try:
            code = main(["calibration", action, str(station.path), *typed.split()])
        except SystemExit as refusal:
            code = refusal.code
        assert code == status
        said = capsys.readouterr()
        return said.out + said.err

    return run


def at(station, utc, gas="n2o"):
    records = calibration.records(station.layout)
    return calibration.correction(records, "qcl", gas, from_compact(utc))


def test_two_standards_give_kroons_equation_11(station, calibrate):
    calibrate("add", "qcl N2O --standards 300 600 --measured 310 590 --at 2026-03-01T13:00")
    span, offset, _ = at(station, "202603011200")
    assert span == pytest.approx((600 - 300) / (590 - 310))
    assert [span * measured + offset for measured in (310, 590)] == pytest.approx([300, 600])
    assert at(station, "202603011159") is None
    assert at(station, "202603011200", "ch4") is None


def test_between_two_calibrations_their_mean_holds_with_equation_21(station, calibrate):
    calibrate("add", "qcl n2o --span 1.10 --offset -4 --at 2026-05-01")
    calibrate("add", "qcl n2o --span 1.02 --at 2026-03-01")
    assert at(station, "202604010000") == pytest.approx((1.06, -2, 0.04))
    assert at(station, "202606010000") == (1.10, -4, None)


def test_a_withdrawn_record_has_no_effect_and_the_others_keep_their_numbers(station, calibrate):
    assert "no calibration" in calibrate("list")
    calibrate("add", "qcl n2o --span 1.2 --at 2026-03-01")
    calibrate("add", "qcl n2o --span 1.01 --at 2026-05-01 --note CC123")
    calibrate("withdraw", "1")
    assert at(station, "202604010000") is None
    assert "has no no. 1" in calibrate("withdraw", "1", status=2)
    (row,) = calibrate("list").splitlines()[1:]
    assert " ".join(row.split()) == "2 2026-05-01 00:00+01:00 qcl N2O 1.01000 0 hand CC123"


@pytest.mark.parametrize(
    ("typed", "said"),
    [
        ("qlc n2o --span 1", "qcl"),
        ("qcl co2 --span 1", "does not measure CO2"),
        ("sonic n2o --span 1", "does not measure N2O"),
        ("qcl n2o", "Give --standards"),
        ("qcl n2o --offset 2", "Give --standards"),
        ("qcl n2o --standards 300 600 --measured 310", "as many --measured"),
        ("qcl n2o --standards 300 600 --measured 310 590 --span 1", "or else --span"),
        ("qcl n2o --standards 300 --measured 310", "two standards"),
        ("qcl n2o --standards 300 600 --measured 590 310", "swapped"),
        ("qcl ch4 --standards 1.9 2.5 --measured 1.91 2.52", "CH4 in nmol"),
        ("qcl n2o --span 102", "outside 0.5 to 2"),
        ("qcl n2o --span 1,02", "not a number"),
        ("qcl n2o --span 1 --offset nan", "not a number"),
        ("qcl n2o --span 1 --at 2999-01-01", "2999"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_stored(station, calibrate, typed, said):
    assert said in calibrate("add", typed, status=2)
    assert calibration.records(station.layout) == []
