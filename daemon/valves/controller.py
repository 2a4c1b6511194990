"""Decides what the valves do: tests on schedule, requests by hand, and the profile's cycle."""

import logging
from collections.abc import Callable

from towerd.core import valve_plan
from towerd.core.errors import InputError, TowerdError, suggestion
from towerd.core.frames import Stamp, stamp_now
from towerd.core.periods import SECOND_NS
from towerd.core.station import Station
from towerd.core.station.valves import (
    TestKind,
    analysers,
    profile_valves,
    rest_s,
    standards,
)
from towerd.core.valve_log import Run, RunKind
from towerd.core.valve_plan import Step
from towerd.daemon.valves.agenda import Agenda
from towerd.daemon.valves.bank import Bank, Line
from towerd.daemon.valves.profile import Stepper
from towerd.daemon.valves.recorder import Recorder
from towerd.daemon.valves.runner import Runner
from towerd.daemon.valves.schedule import Planned
from towerd.daemon.valves.status import ComingTest, ValvesStatus, ValveStatus

log = logging.getLogger(__name__)

_GRACE_NS = 5 * SECOND_NS  # a test that cannot start within this waits for the next good place
_LOOK_S = 5.0  # at the logbook and the clock, either of which may change the plan
_LOW_CYLINDER_DAYS = 30


class Controller:
    def __init__(
        self,
        station: Station,
        bank: Bank,
        is_up: Callable[[str], bool],
        clock: Callable[[], Stamp] = stamp_now,
    ) -> None:
        self.tests_done = 0
        self._station, self._bank, self._is_up, self._clock = station, bank, is_up, clock
        self._recorder = Recorder(station)
        self._agenda = Agenda(station, self._recorder.past_runs(clock()))
        profile = station.profile
        self._stepper = Stepper(profile, bank) if profile and profile.valves else None
        self._runner: Runner | None = None
        self._plan: list[Planned] = []
        self._look_at_ns = 0
        self._waiting: dict[str, str] = {}
        self._failures: dict[str, str] = {}  # why each valve's last run broke off
        self._logbook_fault: str | None = None

    def step(self) -> float:
        """Do what is due, and return the seconds until more is."""
        self._bank.tend()
        waits_s = []
        self._take_changes()
        if self._runner:
            waits_s.append(self._advance(self._runner))
        if self._stepper:
            waits_s.append(self._stepper.advance(self._clock()))
        waits_s += [self._look(), self._bank.tend()]
        if self._bank.changes:
            waits_s.append(0.0)  # a run has yet to act on them
        self._take_changes()
        if self._bank.gas_is_on:
            self._recorder.write_in_background()
        else:
            self.flush_log()
        return min(waits_s)

    def flush_log(self) -> None:
        self._bank.beat()
        self._recorder.write()

    def open(self, name: str, seconds: float) -> int | None:
        """Open a valve for a time, in place of whatever is running."""
        limit_s = self._line(name).settings.max_open_s
        if not 0 < seconds <= limit_s:
            raise InputError(
                f"{name} can be open for more than 0 and up to {limit_s:g} s (its max_open_s), "
                f"not for {seconds:g}."
            )
        self._require_ready([name])
        if self._stepper and name in profile_valves(self._station):
            self._stepper.hold(name, seconds, self._clock())
            return None
        self.break_off("A valve was opened by hand.")
        return self._start_by_hand(
            name, "manual", [Step(name, seconds, rest_s(self._station, name))]
        )

    def test(self, name: str, kind: TestKind = "pulse") -> int:
        station, valve = self._station, self._line(name).settings
        if name in profile_valves(station):
            raise InputError(f"{name} is a level of the profile, and has no cylinder to test with.")
        if kind not in valve.kinds:
            raise InputError(f"{name} cannot run a {kind} test. {suggestion(kind, valve.kinds)}")
        if not analysers(station, name):
            raise InputError(f"{name} feeds no analyser. Name one in valves.{name}.analysers.")
        if valve.standard and len(standards(station, name)) < 2:
            raise InputError(f"A calibration needs a second standard on the analysers of {name}.")
        steps = valve_plan.steps(station, name, kind)
        for step in steps:
            if step.open_s > station.valves[step.valve].max_open_s:
                raise InputError(f"A {kind} test is longer than valves.{step.valve}.max_open_s.")
        if self._runner:
            run = self._runner.run
            raise TowerdError(f"{run.valve} is still busy with a {run.kind} run or its flushing.")
        return self._start_by_hand(name, kind, steps)

    def close(self, name: str | None = None) -> None:
        """End what is open by hand or for a test. A profile goes back to its cycle."""
        lines = [self._line(name)] if name else list(self._bank.lines.values())
        if any(line.cylinder and line.wanted for line in lines) or not name:
            self.break_off("It was closed by hand.")
        if self._stepper:
            self._stepper.resume()
        if unsure := [line for line in lines if line.cylinder and line.state is not False]:
            raise TowerdError("\n".join(f"{x.name} may be open. {x.fault}" for x in unsure))

    def stop(self) -> None:
        self.break_off("The daemon was stopped.")
        self._bank.close_valves()
        self._take_changes()
        self.flush_log()

    def status(self) -> ValvesStatus:
        run = self._runner.run if self._runner else None
        faults = {"log": self._recorder.fault, "logbook": self._logbook_fault}
        return ValvesStatus(
            valves={name: self._valve_status(line) for name, line in self._bank.lines.items()},
            running=ComingTest(run.valve, run.kind, run.id) if run else None,
            faults={key: text for key, text in faults.items() if text},
        )

    def _take_changes(self) -> None:
        while self._bank.changes:
            change = self._bank.changes.pop(0)
            self._recorder.note(change)
            if self._runner:
                self._runner.observe(change)
            if fault := self._bank.lines[change.valve].fault:
                log.error("Valve %s: %s", change.valve, fault)

    def _advance(self, runner: Runner) -> float:
        wait_s = runner.advance(self._clock())
        self._take_changes()
        if wait_s is None:
            self._finish(runner)
        return wait_s or 0.0

    def _finish(self, runner: Runner) -> None:
        run, self._runner, self._look_at_ns = runner.finished(self._clock()), None, 0
        self._recorder.end(run)
        self._agenda.add(run)
        self.tests_done += run.completed and run.kind != "manual"
        log.info("Valve %s: %s run ended. %s", run.valve, run.kind, run.interruption or "")
        if runner.failure:
            self._failures[run.valve] = f"Its last run broke off. {runner.failure}"
        elif run.completed:
            self._failures.pop(run.valve, None)

    def break_off(self, reason: str) -> None:
        if runner := self._runner:
            runner.interrupt(reason)
            self._bank.settle()
            self._take_changes()
            self._finish(runner)

    def _look(self) -> float:
        """Plan anew and start what is due. Returns the seconds until it is worth another look."""
        now = self._clock()
        if now.monotonic_ns >= self._look_at_ns:
            try:
                self._follow_schedule(now)
                self._logbook_fault = None
            except (InputError, OSError) as error:
                self._plan, self._logbook_fault = [], f"No test is scheduled: {error}"
            starts_ns = [] if self._runner else [each.start_ns for each in self._plan[:1]]
            wait_ns = min([round(_LOOK_S * SECOND_NS), *(t - now.wall_ns for t in starts_ns)])
            self._look_at_ns = now.monotonic_ns + (wait_ns if wait_ns > 0 else SECOND_NS)
        return (self._look_at_ns - now.monotonic_ns) / SECOND_NS

    def _follow_schedule(self, now: Stamp) -> None:
        if self._runner:
            run = self._runner.run
            if run.scheduled and (reason := self._agenda.paused(run.valve, now)):
                self._runner.interrupt(f"It stood back for {reason}.")
            return
        self._plan = self._agenda.next_of_each(now, _GRACE_NS)
        for _, test in (each for each in self._plan if each.start_ns <= now.wall_ns):
            steps = valve_plan.steps(self._station, test.valve, test.kind)
            try:
                if not any(map(self._is_up, analysers(self._station, test.valve))):
                    raise TowerdError("Its analyser sends no data.")
                self._start(test.valve, test.kind, steps, scheduled=True)
                return
            except TowerdError as error:
                self._waiting[test.valve] = str(error)

    def _start(self, name: str, kind: RunKind, steps: list[Step], *, scheduled: bool) -> Runner:
        self._require_ready([step.valve for step in steps])
        planned_s = valve_plan.length_s(steps)
        run = Run(
            begun=self._clock(), valve=name, kind=kind, planned_s=planned_s, scheduled=scheduled
        )
        self._bank.beat()
        self._recorder.begin(run)
        log.info("Valve %s: %s run begins, for %g s", name, kind, planned_s)
        self._waiting.pop(name, None)
        self._runner = Runner(run, steps, self._bank)
        return self._runner

    def _start_by_hand(self, name: str, kind: RunKind, steps: list[Step]) -> int:
        runner = self._start(name, kind, steps, scheduled=False)
        self._bank.settle()
        if fault := self._bank.lines[steps[0].valve].fault:
            raise TowerdError(f"{steps[0].valve} did not open. {fault}")
        return runner.run.id

    def _require_ready(self, names: list[str]) -> None:
        for line in map(self._line, names):
            if line.fault or line.state is None:
                raise TowerdError(f"{line.name} cannot be opened. {line.fault or 'Try again.'}")

    def _line(self, name: str) -> Line:
        if name not in self._bank.lines:
            raise InputError(f"No valve is called {name!r}. {suggestion(name, self._bank.lines)}")
        return self._bank.lines[name]

    def _valve_status(self, line: Line) -> ValveStatus:
        name, now, levels = line.name, self._clock(), profile_valves(self._station)
        days_left = self._agenda.cylinder_days_left(name) if line.cylinder else None
        failures = self._failures | (self._stepper.failures if self._stepper else {})
        faults = {"relay": line.fault or failures.get(name)}
        if days_left is not None and days_left < _LOW_CYLINDER_DAYS:
            faults["cylinder"] = (
                f"The cylinder will be empty in {days_left:.0f} days. Replace it, and set "
                f"valves.{name}.cylinder.fitted."
            )
        coming = (
            ComingTest(name, p.test.kind, p.start_ns) for p in self._plan if p.test.valve == name
        )
        try:
            paused = self._agenda.paused(name, now)
        except (InputError, OSError):  # the schedule reports a logbook that cannot be read
            paused = None
        return ValveStatus(
            driver=line.settings.driver,
            state="unknown" if line.state is None else "open" if line.state else "closed",
            read_back=line.read_back,
            open_for_s=line.open_for_s(now),
            analysers=analysers(self._station, name),
            profile_level=levels.index(name) + 1 if name in levels else None,
            gas_used_l=self._agenda.gas_used_l(name) if line.cylinder else None,
            cylinder_days_left=days_left,
            next_test=next(coming, None),
            waiting=f"It stands back for {paused}." if paused else self._waiting.get(name),
            faults={key: text for key, text in faults.items() if text},
        )
