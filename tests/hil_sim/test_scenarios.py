import re

import numpy as np
import pytest

from tests.support import PROJECT, SITE, run_towerd
from tests.support.running import listen
from tests.support.simulator import SONIC, START_NS, tower_of
from towerd.cli.main import main
from towerd.core.errors import InputError
from towerd.core.periods import PERIOD_NS
from towerd.core.rawfile import Aligned, RawPeriod, Stream, encode_raw
from towerd.core.storage import write_atomically
from towerd.hil_sim.faults import KINDS
from towerd.hil_sim.report import compare
from towerd.hil_sim.scenario import load_scenario, shipped

END_NS = START_NS + PERIOD_NS
SENT = START_NS + np.arange(2000) * 50_000_000
ANALYSERS = """
[instruments.irga]
driver = "li7200"
port = "ports/irga"
[instruments.qcl]
driver = "aerodyne"
port = "ports/qcl"
species = ["n2o_dry", "ch4_dry", "h2o"]
"""


def report_of(folder, stored_ns, *faults, sent=SENT, moved=0, **options):
    tower = tower_of(SONIC, *faults, folder=folder)
    streams = {"sonic": Stream({"time": np.array(stored_ns, np.int64)}, info={"moved": moved})}
    period = RawPeriod("XX-Tst", START_NS, END_NS, "", streams, Aligned(SENT[:1], 20))
    write_atomically(tower.station.layout.raw_file(END_NS), encode_raw(period))
    return compare(tower, {"sonic": sent}, END_NS, **options)


def station_file(folder, text=SONIC):
    (folder / "station.toml").write_text(SITE + text + listen())
    return str(folder / "station.toml")


def scenario_file(folder, faults, duration_s=60):
    (folder / "mine.toml").write_text(f"duration_s = {duration_s}\nfaults = [{faults}]")
    return str(folder / "mine.toml")


def test_the_report_finds_missing_and_doubled_records(tmp_path):
    assert report_of(tmp_path, SENT).all_accounted_for
    report = report_of(tmp_path, np.sort([*np.delete(SENT, [5, 900, 901]), *SENT[40:42]]))
    assert (report.accounts["sonic"].missing, report.accounts["sonic"].extra) == (3, 2)
    assert "RECORDS ARE MISSING OR EXTRA" in str(report)


def test_the_report_excuses_only_losses_near_a_fault_that_costs_records(tmp_path):
    faults = [{"kind": "garbage", "at_s": 44, "for_s": 2}, {"kind": "stall"}]
    account = report_of(tmp_path, np.delete(SENT, [5, 900, 901]), *faults).accounts["sonic"]
    assert (account.missing, account.lost_to_faults) == (1, 2)


def test_the_report_waits_for_a_period_that_is_still_open(tmp_path):
    sent = [*SENT, END_NS + 10**9]
    assert report_of(tmp_path, SENT, sent=sent, stopped=False).accounts["sonic"].pending == 1
    assert report_of(tmp_path, SENT, sent=sent).accounts["sonic"].missing == 1


def test_the_report_measures_time_errors_apart_from_a_constant(tmp_path):
    stored = SENT + 3_000_000 + 2_000_000 * (np.arange(len(SENT)) % 20 == 0)
    step = {"kind": "host_clock_step", "at_s": 50, "value": 2}
    account = report_of(tmp_path, stored + 2 * 10**9, step).accounts["sonic"]
    assert (account.missing, account.offset_ms, account.error_p99_ms) == (0, 3, 2)


def test_the_report_knows_records_that_were_moved_after_a_step_back_by_their_order(tmp_path):
    squeezed = np.append((SENT[:40] + SENT[40]) // 2, SENT[40:])
    assert report_of(tmp_path, squeezed, moved=40).all_accounted_for
    assert not report_of(tmp_path, squeezed).all_accounted_for
    assert report_of(tmp_path, squeezed[1:], moved=39).accounts["sonic"].missing == 1


def test_the_report_compares_whole_half_hours_with_the_truth(tmp_path):
    true = tower_of(SONIC).truth(END_NS).realised
    rows = [
        "TIMESTAMP_END,H,FC,LE",
        "202606211000,1,1,1",
        f"202606211030,{true['H'] * 1.02},{true['FC'] * 0.9},-9999",
    ]
    write_atomically(tmp_path / "data/fluxes.csv", "\n".join(rows).encode())
    biases = {name: flux.bias_percent for name, flux in report_of(tmp_path, SENT).fluxes.items()}
    assert biases == pytest.approx({"H": 2, "FC": -10})


def test_every_fault_is_in_a_shipped_scenario_and_in_the_manual():
    assert {fault.kind for name in shipped() for fault in load_scenario(name).faults} == set(KINDS)
    manual = (PROJECT / "docs/simulator.md").read_text()
    assert [name for name in [*KINDS, *shipped()] if f"`{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ('{ kind = "unplg" }', r"mine.toml: faults\[1\].kind .* Did you mean unplug"),
        ('{ kind = "stall", at = 3 }', r"faults\[1\].at is not a known key. Did you mean at_s"),
        ('{ kind = "garbage", value = 5 }', "For garbage it lies from 0 to 1"),
        ('{ kind = "stall", at_s = 61 }', "at_s is after the end"),
        ('{ kind = "stall", target = "sonc" }', "Did you mean sonic"),
        ('{ kind = "noise" }', "the station has none"),
        ('{ kind = "leap_second" }', "needs --virtual"),
        ('{ kind = "kill" }', "needs --daemon"),
        ('{ kind = "ntp_zeros" }', "needs a simulated time server"),
        ("{ kind = stall }", "not valid TOML"),
    ],
)
def test_a_wrong_scenario_is_explained(tmp_path, capsys, faults, message):
    assert main(["sim", station_file(tmp_path), "--scenario", scenario_file(tmp_path, faults)]) == 2
    assert re.search(message, capsys.readouterr().err)


def test_a_newer_scenario_is_refused(tmp_path):
    (tmp_path / "new.toml").write_text("format_version = 2\nsomething_new = 1")
    with pytest.raises(InputError, match="Upgrade towerd"):
        load_scenario(str(tmp_path / "new.toml"))


@pytest.mark.parametrize("way", ["--virtual", "--daemon"])
def test_a_data_folder_in_use_is_left_alone(tmp_path, capsys, way):
    write_atomically(tmp_path / "data/fluxes.csv", b"real")
    assert main(["sim", station_file(tmp_path), way]) == 2
    assert "must not mix" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "data").iterdir()] == ["fluxes.csv"]


def test_a_folder_of_real_copies_is_left_alone(tmp_path, capsys):
    write_atomically(tmp_path / "copies/2026/old.h5", b"real")
    station = station_file(tmp_path, SONIC + '[data]\ncopy_to = "copies"\n')
    assert main(["sim", station, "--daemon", "--scenario", "copy-outage"]) == 2
    assert "Set data.copy_to to a new folder" in capsys.readouterr().err
    assert (tmp_path / "copies/2026/old.h5").exists()


def test_a_saved_scenario_is_read_in_any_editors_form(tmp_path):
    text = 'description = "µ"\r\nduration_s = 9\r\n'
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252"):
        (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
        assert load_scenario(str(tmp_path / "mine.toml")).description == "µ"


def test_a_scenario_in_virtual_time(tmp_path, capsys):
    station, log = station_file(tmp_path, SONIC + ANALYSERS), tmp_path / "sent.csv"
    assert main(["sim", station, "--scenario", "cables", "--virtual", "--log", str(log)]) == 0
    sent = re.search(r"^qcl +(\d+) +0 ", capsys.readouterr().out, re.MULTILINE)[1]
    assert 1300 < int(sent) == log.read_text().count("\nqcl,") < 1400


@pytest.mark.long
@pytest.mark.parametrize("scenario", ["healthy", "clocks", "host-clock"])
def test_shipped_scenarios_lose_nothing_in_virtual_time(tmp_path, scenario):
    station = station_file(tmp_path, SONIC + ANALYSERS)
    result = run_towerd(
        "sim", station, "--scenario", scenario, "--virtual", "--start", "2026-06-21T10:00"
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert abs(float(re.search(r"^H .* (\S+) +\S+$", result.stdout, re.MULTILINE)[1])) < 2


@pytest.mark.long
@pytest.mark.timeout(600)
def test_the_real_daemon_survives_kills_a_full_disk_and_a_power_cut(tmp_path):
    result = run_towerd(
        "sim", station_file(tmp_path, SONIC + ANALYSERS), "--scenario", "crashes", "--daemon"
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stderr.count("Recording XX-Tst") == 3
    assert "File too large" in result.stderr
    assert 0 < int(re.search(r"^sonic +\d+ +0 +(\d+)", result.stdout, re.MULTILINE)[1]) < 200


@pytest.mark.long
def test_the_second_copy_catches_up_after_an_outage(tmp_path):
    station = station_file(tmp_path, SONIC + '[data]\ncopy_to = "copies"\n')
    result = run_towerd("sim", station, "--scenario", "copy-outage", "--daemon")
    assert result.returncode == 0, result.stdout + result.stderr
    assert "is not there; mount or make it" in result.stderr
    assert re.search(r"true second copy: ([12]) of \1\.", result.stdout)
