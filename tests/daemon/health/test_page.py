"""The status page in Chromium."""

import contextlib
import itertools
import math
import threading

import msgspec
import pytest
import zmq

from tests.support import free_port, wait_for, write_station
from tests.support.browser import Browser
from tests.support.history import MARKUP, write_history
from tests.support.simulator import SONIC, START_NS
from tests.support.valves import BY_HAND, QCL
from tests.support.watching import S, Watched
from towerd.core import logbook
from towerd.core.status import InstrumentStatus, LinkStatus, LiveRecords, SynchronizerStatus
from towerd.daemon.health.http import HttpServer
from towerd.daemon.health.routes import routes
from towerd.daemon.valves.status import ValvesStatus, ValveStatus

VALUES = {"sonic": {"w": 0.1, "t_sonic": 290.0}, "qcl": {"n2o_dry": 335.0, "ch4_dry": 2000.0}}


class Served:
    """The real monitor and server, on ten days of history and a minute of records."""

    def __init__(self, folder):
        station = write_station(folder, "utc_offset_h = 2\n" + SONIC + QCL + BY_HAND)
        write_history(station, START_NS)
        logbook.add(station.layout, logbook.Note(text=MARKUP, author=MARKUP))
        self.port_fault, self.answers = None, True
        self._watched, self._seconds = Watched(station, START_NS), itertools.count(1)
        for _ in range(60):
            self._next_second()
        address = ("127.0.0.1", free_port())
        self.url = "http://{}:{}/".format(*address)
        self._server = HttpServer(address, routes(self._watched.monitor))
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._serve)
        self._thread.start()

    def close(self):
        self._stop.set()
        self._thread.join()
        self._server.close()

    def _serve(self):
        while not self._stop.is_set():
            if not self.answers:
                self._stop.wait(0.1)
            elif ready := dict(zmq.zmq_poll(self._server.interests(), 500)):
                self._server.serve(ready)
            else:
                self._next_second()

    def _next_second(self):
        at_s, statuses = next(self._seconds), {}
        for name, values in VALUES.items():
            times_ns = [START_NS + (at_s - 1) * S + n * S // 20 for n in range(20)]
            records = [{k: v + math.sin(t) for k, v in values.items()} for t in times_ns]
            live = msgspec.msgpack.encode(LiveRecords(name, times_ns, records))
            self._watched.monitor.hear(at_s, "live", live)
            fault = self.port_fault if name == "qcl" else None
            statuses[name] = InstrumentStatus(
                driver=self._watched.station.instruments[name].driver,
                expected_rate_hz=20,
                link=LinkStatus(connected=not fault, faults={"port": fault} if fault else {}),
                rate_hz=20,
                last_record_age_s=0.1,
                values=values,
            )
        valves = ValvesStatus(valves={"reference": ValveStatus(driver="lcus", state="closed")})
        self._watched.look(
            at_s, synchronizer=SynchronizerStatus(instruments=statuses), valves=valves
        )


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with contextlib.closing(Browser(tmp_path_factory.mktemp("profile"))) as browser:
        yield browser


@pytest.fixture(scope="module")
def tower(tmp_path_factory):
    with contextlib.closing(Served(tmp_path_factory.mktemp("tower"))) as served:
        yield served


@pytest.fixture(scope="module")
def page(browser, tower):
    browser.visit(tower.url)
    browser.wait_for_text("#logbook", "Note")
    return browser


def test_it_shows_a_healthy_tower_on_the_sites_clock(page):
    page.wait_for_text("#verdict", "All is well")
    assert page.text("#subtitle").replace("\xa0", " ").startswith("21 Jun 12:0")
    assert page.count("#instruments svg") == 4
    assert "335.00 nmol/mol" in page.text("#instruments")
    assert "150 ± 15 12:00" in page.text("#fluxes")
    assert "1.25\xa0s" in page.text("#valves")
    assert "12.5\xa0ppm" in page.text("#clocks")
    assert page.count("#tests svg") == 3
    assert (
        page.reported("Runtime.exceptionThrown") + page.reported("Runtime.consoleAPICalled") == []
    )


def test_it_draws_ten_days_of_fluxes_with_errors_and_flags(page):
    def marks(kind):
        script = f"document.querySelector('#fluxes path{kind}').getAttribute('d')"
        return page.evaluate(script).count("M")

    assert page.count("#fluxes svg") == 6
    assert (marks(".dots.s0"), marks(".dots.poor"), marks(".errors.s0")) == (432, 48, 432)


def test_it_loads_under_300_kb_and_only_from_the_daemon(page, tower):
    urls = {
        each["requestId"]: each["request"]["url"]
        for each in page.reported("Network.requestWillBeSent")
    }
    assert all(url.startswith((tower.url, "data:")) for url in urls.values())
    first = {id_ for id_, url in urls.items() if "since=" not in url or url.endswith("since=")}
    unpacked = [
        e["dataLength"] for e in page.reported("Network.dataReceived") if e["requestId"] in first
    ]
    assert 50_000 < sum(unpacked) < 300_000
    assert page.reported("Log.entryAdded") == []


def test_it_fits_a_phone(page):
    size = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": True}
    page.call("Emulation.setDeviceMetricsOverride", **size)
    wait_for(
        lambda: page.evaluate("document.querySelector('#fluxes svg').viewBox.baseVal.width") < 320
    )
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_fault_is_told_with_its_remedy_and_all_text_stays_text(page, tower):
    tower.port_fault = MARKUP
    page.wait_for_text("#verdict", "qcl is not connected")
    tower.port_fault = None
    problems = page.text("#problems")
    assert "Check its cable" in problems
    for shown in (problems, page.text("#logbook")):
        assert "<script>document.title=1</script>" in shown
    assert page.count("main img, main script") == 0


def test_it_shows_when_it_has_lost_the_daemon_and_recovers(page, tower):
    tower.answers = False
    page.wait_for_text("#verdict", "No contact with the tower")
    assert "no contact" in page.evaluate("document.title")
    tower.answers = True
    page.wait_for_text("#verdict", "All is well")
