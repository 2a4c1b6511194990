"""The tower's state, as `towerd status` and the console print it."""

import textwrap
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from towerd.cli.terminal import columns
from towerd.core.logbook import site_time
from towerd.core.periods import to_ns
from towerd.core.text import printable

Status = Mapping[str, Any]  # see `daemon.health.overview`

_VERDICTS = {
    "starting": "starting",
    "well": "all is well",
    "warning": "needs attention",
    "critical": "DATA ARE AT RISK",
}
_SHOWN = ("w", "t_sonic", "co2_dry", "ch4_dry", "n2o_dry")


def status_text(status: Status) -> str:
    parts = [_problems, _instruments, _fluxes, _valves, _host]
    head = f"{status['site']}: {_VERDICTS[status['state']]} ({_time(status, status['time'])})"
    return "\n\n".join(filter(None, [head, *("\n".join(part(status)) for part in parts)]))


def _problems(status: Status) -> Iterator[str]:
    for problem in status["problems"]:
        counts = problem["firing"] or problem["severity"] == "critical"
        label = problem["severity"].upper() if counts else "MAY PASS"
        yield printable(f"{label:<9}{problem['summary']} [{problem['alert']}]")
        for text in filter(None, (problem["detail"], problem["remedy"])):
            wrapped = textwrap.fill(printable(text), 90, break_long_words=False)
            yield textwrap.indent(wrapped, " " * 9)
    for work in status["maintenance"]:
        since = _time(status, work["since"])
        yield printable(f"Maintenance of {work['of']} since {since}. {work['note']}").rstrip()


def _instruments(status: Status) -> Iterator[str]:
    rows = [
        (
            name,
            f"{each['rate_hz']:.3g} Hz" if each["connected"] else "unplugged",
            _number(each["last_record_age_s"], ".0f", " s ago"),
            str(each["errors"]),
            str(each["gaps"]),
            _number(each["day_capture"], ".0%"),
            _number(each["clock_drift_ppm"], "+.0f", " ppm"),
            "  ".join([*_latest(each["values"]), *each["flags"]]),
        )
        for name, each in status["instruments"].items()
    ]
    if rows:
        header = ("Instrument", "Rate", "Last record", "Errors", "Gaps", "Capture", "Drift")
        yield columns((*header, "Latest"), rows)


def _latest(values: Mapping[str, float]) -> list[str]:
    shown = [name for name in _SHOWN if name in values] or list(values)
    return [f"{name} {values[name]:.5g}" for name in shown[:2]]


def _fluxes(status: Status) -> Iterator[str]:
    if fluxes := status["fluxes"]:
        rows = [
            (
                name,
                f"{flux['value']:.4g}",
                _number(flux["random_error"], ".2g"),
                flux["unit"],
                {0: "good", 1: "fair", 2: "poor"}.get(flux["flag"], "-"),
            )
            for name, flux in fluxes["values"].items()
        ]
        yield f"The half-hour to {_time(status, fluxes['end'])}:"
        yield columns(("Flux", "Value", "Error", "Unit", "Quality"), rows)


def _valves(status: Status) -> Iterator[str]:
    for name, valve in status["valves"].items():
        words = [f"Valve {name} is {valve['state']}."]
        if coming := valve["next_test"]:
            words.append(f"Next {coming['kind']} test at {_time(status, coming['time'])}.")
        if valve["cylinder_days_left"] is not None:
            words.append(f"Gas for {valve['cylinder_days_left']:.0f} days.")
        yield printable(" ".join([*words, valve["waiting"] or ""])).rstrip()
    for name, test in status["tests"].items():
        lag, response = (_number(test[key], ".2f", " s") for key in ("lag_s", "response_s"))
        when = _time(status, test["time"])
        yield f"Test of {name} at {when}: {test['verdict']}; lag {lag}, response {response}."


def _host(status: Status) -> Iterator[str]:
    host = status["host"]
    if host["clock_source"]:
        source = host["clock_source"]
        state = f"synchronised by {source}" if host["clock_synchronised"] else "not synchronised"
        offset = _number(host["clock_offset_s"], "+.4f", " s")
        yield f"Clock: {state}; offset {offset}."
    if host["disk_free_bytes"] is not None:
        days = host["disk_days_left"]
        enough = "" if days is None else f", enough for {days:.0f} days"
        yield f"Disk: {host['disk_free_bytes'] / 1e9:.1f} GB free{enough}."
    copies = "" if host["copy_backlog"] is None else f", {host['copy_backlog']} for a second copy"
    yield f"Files waiting: {host['flux_backlog']} for fluxes{copies}."
    if due := dict.fromkeys(each["task"] for each in status["tasks_due"]):
        yield f"Tasks due: {', '.join(due)}."


def _number(value: float | None, form: str, unit: str = "") -> str:
    return "-" if value is None else f"{value:{form}}{unit}"


def _time(status: Status, iso: str) -> str:
    return site_time(to_ns(datetime.fromisoformat(iso)), status["utc_offset_h"])
