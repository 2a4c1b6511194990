import time
from contextlib import ExitStack

import msgspec
import pytest

from tests.support import write_station
from tests.support.ntp import ntp_server, ntp_stamp, reply
from towerd.core.errors import InputError
from towerd.core.station.timing import ntp_address
from towerd.daemon.timing import host
from towerd.daemon.timing.host import HostClock, HostTime, summarise

NO_CHRONY = ["false"]
YEAR_S = 365.25 * 86_400


def measure(*servers):
    return HostClock([server.address for server in servers], NO_CHRONY).measure()


def assert_offset(reading, true_s):
    """However busy the machine, the truth lies within the margin that the reading claims."""
    assert reading.source == "ntp"
    assert abs(reading.offset_s - true_s) <= reading.error_s - abs(reading.offset_s) < 1


@pytest.mark.parametrize("ahead_s", [0, -2.5, 3600, 15 * YEAR_S])
def test_the_offset_is_host_minus_server_also_beyond_2036(ahead_s):
    with ntp_server(ahead_s=ahead_s) as server:
        reading = measure(server)
    assert_offset(reading, -ahead_s)
    assert reading.synchronised == (ahead_s == 0)
    assert (reading.reference, reading.stratum, reading.problems) == (server.address, 2, {})
    assert msgspec.json.decode(msgspec.json.encode(reading), type=HostTime) == reading


@pytest.mark.parametrize("host_s", [0, 2.2e9, 4.2e9])  # 1970, 2039, 2103
def test_a_host_that_booted_with_a_wrong_date_learns_how_wrong(monkeypatch, host_s):
    real, wrong_by_s = time.time, host_s - time.time()
    monkeypatch.setattr(time, "time", lambda: real() + wrong_by_s)
    with ntp_server(ahead_s=-wrong_by_s) as server:
        assert_offset(measure(server), wrong_by_s)


@pytest.mark.parametrize(
    ("answer", "problem"),
    [
        (lambda request: bytes(48), "no answer to the request"),
        (lambda request: request, "no answer to the request"),
        (lambda request: reply(bytes(48)), "no answer to the request"),
        (lambda request: reply(request)[:20], "no usable answer"),
        (lambda request: reply(request)[:32] + bytes(16), "no time in it"),
        (lambda request: reply(request, leap=3), "not synchronised"),
        (lambda request: reply(request, stratum=16), "not synchronised"),
        (lambda request: reply(request, stratum=0, reference=b"INIT"), "not synchronised"),
        (lambda request: reply(request, dispersion_s=9), "9.0 s off"),
        (lambda request: reply(request, ahead_s=1e6 - time.time()), "year is 1970"),
        (lambda request: reply(request, ahead_s=1.17e9 - time.time()), "year is 2007"),
        (lambda request: reply(request)[:40] + ntp_stamp(time.time() + 60), "contradict"),
        (lambda request: reply(request)[:40] + ntp_stamp(time.time() - 60), "contradict"),
    ],
)
def test_an_absurd_reply_is_rejected_with_its_reason(answer, problem):
    with ntp_server(answer) as server:
        reading = measure(server)
    assert reading.source != "ntp"
    assert reading.offset_s is None
    assert problem in reading.problems[server.address]


def test_a_silent_server_is_reported(monkeypatch):
    monkeypatch.setattr(host, "_TIMEOUT_S", 0.05)
    with ntp_server(lambda request: None) as server:
        assert "timed out" in measure(server).problems[server.address]


@pytest.mark.parametrize("code", ["RATE", "DENY"])
def test_a_server_that_sends_the_kiss_of_death_is_left_alone(code):
    with ntp_server(stratum=0, leap=3, reference=code.encode()) as server:
        clock = HostClock([server.address], NO_CHRONY)
        assert code in clock.measure().problems[server.address]
        assert code in clock.measure().problems[server.address]
    assert len(server.requests) == 1


def test_one_false_server_is_outvoted_and_two_that_disagree_give_the_worse_news():
    with ExitStack() as stack:
        false, *true = (stack.enter_context(ntp_server(ahead_s=s)) for s in (37, 0, 0))
        outvoted, tied = measure(false, *true), measure(true[0], false)
    assert_offset(outvoted, 0)
    assert list(outvoted.problems) == [false.address]
    assert_offset(tied, -37)
    assert "differs" in tied.problems[true[0].address]


def test_a_leap_second_is_announced():
    with ntp_server(leap=1) as server:
        assert summarise([measure(server)]).leap_pending


def test_with_no_server_only_the_kernel_is_asked_and_no_offset_is_claimed():
    reading = measure()
    assert reading.source in ("kernel", "none")
    assert reading.offset_s is None


def test_a_report_from_chrony_that_is_not_understood_is_a_problem():
    assert "not understood" in HostClock((), ["echo"]).measure().problems["chrony"]


@pytest.mark.parametrize(
    ("errors_s", "grade"),
    [
        ([], "unknown"),
        ([None, None], "unknown"),
        ([0.001, None, None], "unknown"),
        ([0.001, None, 0.04], "good"),
        ([0.001, 0.3, 0.001], "fair"),
        ([None, None, 4000], "poor"),
    ],
)
def test_a_period_is_graded_by_its_worst_moment(errors_s, grade):
    readings = [HostTime(wall_ns=0, error_s=error_s) for error_s in errors_s]
    assert summarise(readings).grade == grade


def test_the_summary_keeps_the_worst_offset_with_its_sign():
    quality = summarise(
        [
            HostTime(wall_ns=0, offset_s=-3.0, error_s=3.1, synchronised=False, reference="a"),
            HostTime(wall_ns=1, offset_s=0.1, error_s=0.2, synchronised=True, reference="PPS"),
        ]
    )
    assert (quality.worst_offset_s, quality.worst_error_s) == (-3.0, 3.1)
    assert (quality.synchronised_share, quality.sources) == (0.5, ["PPS", "a"])


@pytest.mark.parametrize(
    ("server", "address"),
    [
        ("smartflux.example", ("smartflux.example", 123)),
        ("127.0.0.1:1123", ("127.0.0.1", 1123)),
        ("::1", ("::1", 123)),
        ("[::1]:1123", ("::1", 1123)),
    ],
)
def test_server_addresses(server, address):
    assert ntp_address(server) == address


@pytest.mark.parametrize("server", ["", "ntp://a.example", "a.example:0", "a.example, b.example"])
def test_a_mistyped_server_is_refused_with_the_station_file(tmp_path, server):
    with pytest.raises(InputError, match=r"time\.ntp_servers"):
        write_station(tmp_path, f'[time]\nntp_servers = ["{server}"]')
