import os
import re
import signal
import subprocess

import pexpect
import psutil
import pytest

from tests.support import TOWERD, run_towerd, wait_for, write_station
from tests.support import raw_files as raw
from towerd.cli.main import main


@pytest.fixture
def arguments(tmp_path):
    raw.write_periods(tmp_path / "in", raw.air(2))
    station = write_station(tmp_path, raw.INSTRUMENTS + raw.COLUMNS)
    return ["process", f"{tmp_path}/in/*", f"--out={tmp_path}/out", f"--station={station.path}"]


def test_bad_files_are_listed_at_the_end(arguments, tmp_path, capsys):
    (tmp_path / "in/broken.csv").touch()
    assert main(arguments) == 0
    printed, problems = capsys.readouterr(), tmp_path / "out/problems.txt"
    assert printed.out == f"2 periods in {tmp_path}/out/fluxes.csv\n"
    assert f"Left out (1):\n  {tmp_path}/in/broken.csv is empty.\n" in printed.err
    assert problems.read_text() == printed.err
    (tmp_path / "in/broken.csv").unlink()
    assert main(arguments) == 0
    assert "(2 from the run before)" in capsys.readouterr().out
    assert not problems.exists()


def test_no_result_at_all_is_bad_input(arguments, tmp_path, capsys):
    assert main(arguments[:-1]) == 2
    assert "Give a station file with --station" in capsys.readouterr().err
    assert not (tmp_path / "out/fluxes.csv").exists()


def test_plots_are_drawn_only_of_trace_gases(arguments, tmp_path, capsys):
    page = tmp_path / "out/trace-gases.html"
    assert main([*arguments, "--plots"]) == 0
    assert "no trace gas" in capsys.readouterr().err
    assert not page.exists()
    write_station(tmp_path, raw.INSTRUMENTS + raw.COLUMNS.replace("co2_dry =", "n2o_dry ="))
    assert main([*arguments, "--plots"]) == 0
    assert "N2O" in page.read_text()


def test_a_terminal_gets_a_progress_bar(arguments):
    command = [*TOWERD, *arguments]
    terminal = pexpect.spawn(
        command[0], command[1:], timeout=120, env=os.environ | {"TERM": "xterm"}
    )
    shown = terminal.read().decode()
    terminal.close()
    assert terminal.exitstatus == 0
    assert "━" in shown
    assert "2/2" in shown


@pytest.mark.long
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_real_interruption_leaves_no_worker_and_is_resumed(tmp_path, ending):
    series = raw.air()
    for number in range(400):
        path = tmp_path / f"{raw.stamps(1, number * raw.ROWS, spelling='%Y%m%d%H%M')[0]}.csv"
        path.write_text(raw.text(series))
    files = '[files]\nrate_hz = 2\nname_time = "start"'
    station = write_station(tmp_path, raw.INSTRUMENTS + files + raw.COLUMNS)
    arguments = ["process", f"{tmp_path}/2*.csv", "--station", station.path, "--jobs", "2", "--out"]
    progress = tmp_path / "out/.progress.sqlite"
    with subprocess.Popen([*TOWERD, *arguments, progress.parent]) as first:
        wait_for(lambda: progress.exists() and progress.stat().st_size > 600_000, 200)
        workers = psutil.Process(first.pid).children()
        first.send_signal(ending)
    assert first.returncode in (130, -9)
    assert len(workers) >= 2
    wait_for(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers))
    resumed = run_towerd(*arguments, progress.parent)
    assert 0 < int(re.search(r"\((\d+) from the run before", resumed.stdout)[1]) < 400
    run_towerd(*arguments, tmp_path / "fresh")
    fresh = (tmp_path / "fresh/fluxes.csv").read_bytes()
    assert (tmp_path / "out/fluxes.csv").read_bytes() == fresh
