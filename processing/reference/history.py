"""Analyses the tests that have no result yet, and keeps the history."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import msgspec

from towerd.core import calibration, logbook, reference, valve_log
from towerd.core.errors import InputError
from towerd.core.frames import Stamp
from towerd.core.periods import DAY_NS, SECOND_NS, to_ns
from towerd.core.rawfile import RawPeriod
from towerd.core.reference import Result
from towerd.core.station import Station
from towerd.core.station.valves import TestKind, analysers
from towerd.core.valve_log import Opening, Run
from towerd.processing.reference.analysis import Finding, Sampled, analyse
from towerd.processing.reference.pulse import BEFORE_S
from towerd.processing.reference.traces import gas_traces, pressure_traces

log = logging.getLogger(__name__)

SpanReader = Callable[[int, int], RawPeriod]

_BASELINE_NS = 30 * DAY_NS
_DELIVERY_NS = 600 * SECOND_NS  # how long the records of a slow link may still be on their way
_AUTOMATIC_SPAN = (0.8, 1.25)


class News(NamedTuple):
    results: list[Result]
    latest: dict[str, tuple[Result, Sampled]]  # by analyser


def analyse_new(station: Station, now_ns: int, read_span: SpanReader) -> News:
    """Analyse and store every finished test of the last 30 days that has no result."""
    layout, news = station.layout, News([], {})
    known = reference.results(layout, now_ns - 2 * _BASELINE_NS)
    done = {(result.run, result.analyser) for result in known}
    for run in valve_log.runs(layout, now_ns - _BASELINE_NS):
        if run.kind == "manual" or not run.completed or run.valve not in station.valves:
            continue
        waiting = [name for name in analysers(station, run.valve) if (run.id, name) not in done]
        if not waiting or any(opening.valve not in station.valves for opening in run.openings):
            continue
        try:
            test = _Test(station, run, run.kind, read_span)
        except (InputError, OSError) as error:  # later tests do not wait for this one
            log.error("Valve %s: a %s test cannot be read. %s", run.valve, run.kind, error)
            continue
        for analyser in waiting:
            result = test.result(analyser, known)
            if "no_data" in result.problems and 0 <= now_ns - test.end_ns < _DELIVERY_NS:
                continue
            log.info("Valve %s, %s test of %s: %s", run.valve, run.kind, analyser, result.verdict)
            reference.add(layout, result)
            known.append(result)
            news.results.append(result)
            news.latest[analyser] = (result, test.latest[analyser])
    return news


class _Test:
    def __init__(self, station: Station, run: Run, kind: TestKind, read_span: SpanReader) -> None:
        assert run.ended is not None
        self._station, self._run, self._kind = station, run, kind
        # By the clock as it was at the end, in case it stepped during the test.
        self._offsets_ns = {run.ended.boot: run.ended.offset_ns}
        self.end_ns = run.ended.wall_ns
        start_ns = self._utc_ns(run.begun) - round(BEFORE_S * SECOND_NS)
        self._period = read_span(start_ns, self.end_ns)
        sealed = self._period.info.get("seal", {}).get("offsets_ns", {})
        self._offsets_ns |= {int(boot): offset_ns for boot, offset_ns in sealed.items()}
        self._ends = [*(opening.opened for opening in run.openings[1:]), run.ended]
        self.latest: dict[str, Sampled] = {}

    def result(self, analyser: str, known: list[Result]) -> Result:
        run, valve = self._run, self._station.valves[self._run.valve]
        measured = [
            (o, end) for o, end in zip(run.openings, self._ends, strict=True) if not o.purge
        ]
        time_ns, last_opened_ns = (self._utc_ns(measured[n][0].opened) for n in (0, -1))
        own = [r for r in known if (r.valve, r.analyser) == (run.valve, analyser)]
        own = [result for result in own if result.time_ns < time_ns and result.leading_gas]
        since_ns = self._set_up_ns(analyser, time_ns)
        baseline = [result for result in own if result.passed and result.time_ns >= since_ns]
        findings = {}
        for opening, end in measured:
            self.latest[analyser] = sampled = self._sampled(analyser, opening, end)
            settings = self._station.valves[opening.valve]
            findings[opening.valve] = analyse(sampled, settings, baseline, own[-1] if own else None)
        *_, last = findings.values()
        result = Result(
            run=run.id,
            time_ns=time_ns,
            valve=run.valve,
            analyser=analyser,
            kind=self._kind,
            problems=last.problems,
            gases=last.gases,
            leading_gas=last.leading_gas,
            inlet_correction_s=valve.inlet_to_tee_s - valve.valve_to_tee_s,
            clear_ns=(last.clear_s and last_opened_ns + round(last.clear_s * SECOND_NS)) or None,
        )
        return self._calibrate(result, findings) if self._kind == "calibration" else result

    def _sampled(self, analyser: str, opening: Opening, end: Stamp) -> Sampled:
        opened_ns = self._utc_ns(opening.opened)
        end_s = (end.monotonic_ns - opening.opened.monotonic_ns) / SECOND_NS
        gases = gas_traces(self._period, analyser, opened_ns)
        gases = {gas: trace.between(-BEFORE_S, end_s) for gas, trace in gases.items()}
        pressures = pressure_traces(self._period, self._station, analyser, opened_ns)
        return Sampled(gases, pressures, opening.seconds, end_s)

    def _set_up_ns(self, analyser: str, time_ns: int) -> int:
        """Since when tests should agree: the last maintenance, dated change or new cylinder."""
        station, name = self._station, self._run.valve
        works = logbook.maintenance(station.layout)
        moments_ns = [time_ns - _BASELINE_NS]
        for work in (work for work in works if work.covers(analyser) or work.covers(name)):
            moments_ns += [work.start_ns, work.end_ns or work.start_ns]
        for change in station.changes:
            if any(key.startswith(f"instruments.{analyser}.") for key in change.keys):
                moments_ns.append(change.start_ns)
        if fitted := station.valves[name].cylinder.fitted:
            moments_ns.append(to_ns(fitted, station.site.utc_offset_h))
        return max(moment_ns for moment_ns in moments_ns if moment_ns <= time_ns)

    def _calibrate(self, result: Result, findings: dict[str, Finding]) -> Result:
        """Record span and offset of each gas that two standards certify, if all went well."""
        problems = {
            kind: f"{name}: {text}"
            for name, finding in findings.items()
            for kind, text in finding.problems.items()
        }
        if not problems:
            try:
                records = [r for gas in result.gases if (r := self._record(result, gas, findings))]
                if not records:
                    raise InputError("No gas of this analyser is certified in two standards.")
                for record in records:
                    calibration.add(self._station.layout, record)
            except InputError as error:
                problems["implausible_calibration"] = str(error)
        return msgspec.structs.replace(result, problems=problems)

    def _record(
        self, result: Result, gas: str, findings: dict[str, Finding]
    ) -> calibration.Calibration | None:
        pairs = [
            (certified, reading.reference)
            for name, finding in findings.items()
            if (certified := self._station.valves[name].cylinder.gases.get(gas)) is not None
            and (reading := finding.gases.get(gas))
            and reading.reference is not None
        ]
        if len({certified for certified, _ in pairs}) < 2:
            return None
        standards, measured = zip(*pairs, strict=True)
        span, offset = calibration.span_and_offset(standards, measured, _AUTOMATIC_SPAN)
        return calibration.Calibration(
            time_ns=result.time_ns,
            instrument=result.analyser,
            gas=gas,
            span=span,
            offset=offset,
            standards=standards,
            measured=measured,
            automatic=True,
        )

    def _utc_ns(self, stamp: Stamp) -> int:
        return stamp.utc_ns(self._offsets_ns)
