import csv

from tests.support import write_station
from tests.support.chain import START_NS, TOWER, period_of, wavy_air
from towerd.core.periods import PERIOD_NS
from towerd.processing.measure import measure
from towerd.processing.results import table, write_fluxes


def test_columns_keep_their_analyser_when_one_comes_or_goes(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "_BLOCK_ROWS", 1)
    station = write_station(tmp_path, "utc_offset_h = 1\n[instruments.laser]\n" + TOWER)
    air = wavy_air()
    laser = {"laser": {"co2_dry": 2 * air["irga"]["co2_dry"] - 420}}
    present = [air, air | laser, {"sonic": air["sonic"]} | laser]
    periods = [
        measure(
            period_of(series, start_ns=START_NS + n * PERIOD_NS, inputs=("=1+1,\n.csv",)), station
        )
        for n, series in enumerate(present)
    ]
    assert write_fluxes(tmp_path / "fluxes.csv", lambda: periods, station) == 3
    with (tmp_path / "fluxes.csv").open() as file:
        first, both, last = csv.DictReader(file)
    assert (
        ",".join(list(first)[:11])
        == "TIMESTAMP_START,TIMESTAMP_END,H,LE,TAU,USTAR,FC,FCH4,FN2O,SC,NEE"
    )
    assert (first["TIMESTAMP_START"], first["TIMESTAMP_END"]) == ("202606100100", "202606100130")
    assert (first["FC_laser"], last["FC"], both["FN2O"]) == ("-9999",) * 3
    assert (both["FC_INSTRUMENT"], both["FC_laser_INSTRUMENT"]) == ("irga", "laser")
    assert 1.95 < float(both["FC_laser"]) / float(both["FC"]) < 2.05
    assert float(first["TAU"]) < 0
    assert first["INPUTS"] == "'=1+1,?.csv"
