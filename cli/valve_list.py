"""Past and coming reference-gas tests, from the files, whether or not the daemon runs."""

import csv
import io
import itertools
import time
from collections import defaultdict
from collections.abc import Iterator

from towerd.cli.terminal import columns
from towerd.core import reference, valve_log
from towerd.core.errors import InputError
from towerd.core.frames import stamp_now
from towerd.core.logbook import site_time
from towerd.core.periods import DAY_NS, SECOND_NS
from towerd.core.reference import Result
from towerd.core.station import Station
from towerd.core.station.valves import cylinder_valves
from towerd.core.valve_log import Run
from towerd.daemon.valves.agenda import Agenda

_FURTHEST_AHEAD_NS = 62 * DAY_NS
_PAST = ("Time", "Valve", "Test", "Analyser", "Lag s", "Response s", "Noise", "Result")
_CSV = (
    *("time", "valve", "test", "analyser", "verdict", "gas", "ambient", "reference"),
    *("lag_s", "ec_lag_s", "response_s", "noise_sd", "best_averaging_s"),
)


def as_tables(station: Station, days: float) -> str:
    now, span_ns, zone_h = stamp_now(), _span_ns(days), station.site.utc_offset_h
    station, runs = station.at(now.wall_ns), list(valve_log.runs(station.layout))
    results = defaultdict(list)
    for result in reference.results(station.layout, now.wall_ns - span_ns - DAY_NS):
        results[result.run].append(result)
    recent = [run for run in runs if run.id >= now.wall_ns - span_ns]
    past = [row for run in recent for row in _past_rows(run, results[run.id], zone_h)]
    agenda, until_ns = Agenda(station, runs), now.wall_ns + min(span_ns, _FURTHEST_AHEAD_NS)
    coming = [
        (site_time(start_ns, zone_h), test.valve, test.kind, f"{test.length_ns / SECOND_NS:.0f} s")
        for start_ns, test in itertools.takewhile(lambda p: p[0] < until_ns, agenda.coming(now))
    ]
    notes = []
    for name in cylinder_valves(station):
        if failed := _last_failure(name, [r for run in recent for r in results[run.id]]):
            notes.append(failed)
        if reason := agenda.paused(name, now):
            notes.append(f"{name}: scheduled tests stand back for {reason}.")
        if (used_l := agenda.gas_used_l(name)) is not None:
            days_left = agenda.cylinder_days_left(name)
            left = "" if days_left is None else f"; the rest lasts {days_left:.0f} days"
            notes.append(f"{name}: {used_l:.0f} L of gas used{left}.")
    if (page := reference.history_page(station.layout)).exists():
        notes.append(f"Plots: {page}")
    parts = [
        columns(_PAST, past) if past else f"No test has run in the last {days:g} days.",
        columns(("Coming", "Valve", "Test", "With flushing"), coming)
        if coming
        else f"No test is planned in the next {days:g} days.",
        "\n".join(notes),
    ]
    return "\n\n".join(filter(None, parts))


def as_csv(station: Station, days: float) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(_CSV)
    for result in reference.results(station.layout, time.time_ns() - _span_ns(days)):
        when = site_time(result.time_ns, station.site.utc_offset_h)
        test = (when, result.valve, result.kind, result.analyser, result.verdict)
        for gas, seen in result.gases.items():
            ec_lag_s = None if seen.lag_s is None else round(result.ec_lag_s(gas) or 0, 3)
            timing = (seen.lag_s, ec_lag_s, seen.response_s)
            noise = (seen.noise_sd, seen.best_averaging_s)
            writer.writerow((*test, gas, seen.ambient, seen.reference, *timing, *noise))
        if not result.gases:
            writer.writerow((*test, *[None] * (len(_CSV) - len(test))))
    return text.getvalue().removesuffix("\n")


def _span_ns(days: float) -> int:
    if not 0 < days <= 36_500:
        raise InputError(f"--days is {days:g}. Give more than 0 and up to 36500.")
    return round(days * DAY_NS)


def _past_rows(run: Run, results: list[Result], zone_h: float) -> Iterator[tuple[str, ...]]:
    test = (site_time(run.id, zone_h), run.valve, run.kind)
    for result in results:
        timing = ("" if s is None else f"{s:.2f}" for s in (result.lag_s(), result.response_s()))
        gases = result.gases.items()
        noise = ", ".join(f"{gas.upper()} {g.noise_sd:.3g}" for gas, g in gases if g.noise_sd)
        yield (*test, result.analyser, *timing, noise, result.verdict.replace("_", " "))
    if not results:
        yield (*test, "", "", "", "", _outcome(run))


def _outcome(run: Run) -> str:
    if run.interruption:
        return f"broke off: {run.interruption}"
    if not run.ended:
        return "under way"
    if run.kind == "manual":
        return f"open for {sum(opening.seconds for opening in run.openings):.0f} s"
    return "not analysed yet"


def _last_failure(valve: str, results: list[Result]) -> str:
    latest = {result.analyser: result for result in results if result.valve == valve}
    return "\n".join(
        f"{valve}, last test of {analyser}: {text}"
        for analyser, result in latest.items()
        for text in result.problems.values()
    )
