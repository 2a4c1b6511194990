import re
import time

import numpy as np

from tests.support import write_station
from tests.support.history import MARKUP, write_history, write_result
from tests.support.simulator import SONIC, START_NS
from tests.support.valves import QCL
from towerd.cli.main import main
from towerd.core import flux_table, logbook
from towerd.core.periods import PERIOD_NS
from towerd.core.rawfile import encode_raw
from towerd.core.storage import write_atomically
from towerd.hil_sim.tower import Tower
from towerd.processing import nrt
from towerd.processing.report.plots import rose_percent, wind_rose
from towerd.processing.report.recent import write_report


def test_it_is_one_file_with_the_ten_days_in_which_text_stays_text(tmp_path):
    station = write_station(tmp_path, SONIC + QCL)
    write_history(station, START_NS)
    write_result(station, START_NS, no_step=MARKUP)
    logbook.add(station.layout, logbook.Note(text=MARKUP, written_ns=START_NS))
    write_report(tmp_path / "r.html", station, START_NS + 3 * PERIOD_NS)
    page = (tmp_path / "r.html").read_text()
    cells = re.findall(r"<td[^>]*>(.*?)</td>", page)
    assert cells[:7] == ["H", "W/m²", "477", "429", "0", "48", "3"]
    assert "36 of 37 passed" in page
    assert (page.count("&lt;script&gt;"), page.count("<script")) == (2, 0)
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 4


def test_it_shows_the_spectra_of_what_the_worker_has_measured(tmp_path):
    station = write_station(
        tmp_path, SONIC + "rate_hz = 10\n[sim]\nh_w_m2 = 150\nwind_speed_m_s = 4"
    )
    period = Tower(station, START_NS - PERIOD_NS).period(START_NS)
    write_atomically(station.layout.raw_file(START_NS), encode_raw(period))
    nrt.update(station, START_NS + 60 * 10**9)
    write_report(tmp_path / "r.html", station, START_NS)
    page = (tmp_path / "r.html").read_text()
    assert "Mean spectra, and cospectra" in page
    assert "Where the wind came from, in 1 half-hours" in page


def test_the_rose_points_to_where_the_wind_came_from():
    directions, speeds = np.array([355, 5, 360, 90.0]), np.array([0.5, 0.5, 9, 2.5])
    percent = rose_percent(directions, speeds)
    assert (percent[0, 0], percent[5, 0], percent[2, 4]) == (50, 25, 25)
    (axes,) = wind_rose(directions, speeds).axes
    centre, north, east = axes.transData.transform([(0, 0), (0, 10), (np.pi / 2, 10)])
    assert np.sign(np.round([north - centre, east - centre])).tolist() == [[0, 1], [1, 0]]


def test_the_command_names_its_file_and_overwrites_only_a_page(tmp_path, capsys):
    station = write_station(tmp_path, SONIC)
    assert main(["report", str(station.path), "--out", str(tmp_path)]) == 2
    assert "nothing to report yet" in capsys.readouterr().err
    station.layout.root.mkdir()
    assert main(["report", str(station.path), "--out", str(station.path)]) == 2
    assert main(["report", str(station.path), "--out", str(tmp_path)]) == 0
    (page,) = tmp_path.glob(f"XX-Tst_{time.gmtime().tm_year}*.html")
    assert "There are none in these days" in page.read_text()


def test_only_the_end_of_a_long_table_is_read_and_no_row_is_split(tmp_path, monkeypatch):
    monkeypatch.setattr(flux_table, "_CHUNK_BYTES", 7)
    path = tmp_path / "fluxes.csv"
    rows = ["damaged", "202606210900,x,1", '202606210930,"a,b",-9999', "202606211000,,2.5", ""]
    path.write_bytes("\r\n".join(["\ufeffTIMESTAMP_END,FLAGS,H", *rows]).encode())
    found = flux_table.recent_rows(path, 0, START_NS - 2 * PERIOD_NS, ["H"])
    assert found == [(START_NS - PERIOD_NS, {}), (START_NS, {"H": 2.5})]
