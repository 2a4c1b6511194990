"""From the samples around an opening to its result and verdict."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from towerd.core.reference import GasResult, Result
from towerd.core.station.valves import Valve
from towerd.processing.reference import verdict
from towerd.processing.reference.pulse import Pulse, comes_late, measure
from towerd.processing.reference.step import Trace

_LEAST_COVERAGE = 0.8
_CLEARED = 10  # response times, which leave 0.005 % of a step


class Sampled(NamedTuple):
    """What an analyser recorded around one opening, in seconds from it."""

    gases: Mapping[str, Trace]
    pressures: Mapping[str, Trace]
    open_s: float
    end_s: float  # of the rest after closing


class Finding(NamedTuple):
    problems: verdict.Problems
    gases: dict[str, GasResult]
    leading_gas: str | None = None
    clear_s: float | None = None


def analyse(
    sampled: Sampled, valve: Valve, baseline: Sequence[Result] = (), last_seen: Result | None = None
) -> Finding:
    """`baseline` has the passed tests of this set-up, and `last_seen` is the last with a step."""
    # Water sticks to the tube, so it shows nothing of other gases' timing. But a standard may
    # be just like the air except that it is dry.
    traces = {gas: t for gas, t in sampled.gases.items() if gas != "h2o" or valve.standard}
    pulses = _measure_all(traces, sampled)
    stepped = {gas: pulse for gas, pulse in pulses.items() if pulse.stepped}
    problems = verdict.of_pressure(sampled.pressures, sampled.open_s + 2, valve.limits)
    ambient = {gas: GasResult(ambient=round(p.ambient_level, 3)) for gas, p in pulses.items()}
    if not pulses:
        return Finding(problems or verdict.NO_DATA, {})
    if not stepped and any(comes_late(traces[gas], sampled.end_s) for gas in pulses):
        return Finding(verdict.LATE_STEP | problems, ambient, clear_s=2 * sampled.end_s)
    if not stepped:
        return Finding(verdict.without_step(pulses, last_seen) | problems, ambient)

    gas, leader = next(iter(stepped.items()))
    gases = {name: pulse.result() for name, pulse in pulses.items() if name != "h2o"}
    problems |= verdict.of_return(list(stepped.values()))
    if gas != "h2o":
        label = None if valve.standard else valve.cylinder.gases.get(gas)
        problems |= verdict.of_overflow(gas, leader, sampled.gases.get("h2o"), label, baseline)
    if not problems:  # else the plateau and the edges are not the analyser's own
        problems |= verdict.of_noise(gases, pulses, valve.limits)
        if not valve.standard:
            problems |= _of_timing(gas, gases[gas], baseline, valve)
    fall = leader.fall if leader.returned else None
    clear_s = fall and min(fall.start_s + _CLEARED * fall.response_s, 2 * sampled.end_s)
    return Finding(problems, gases, None if valve.standard else gas, clear_s)


def _measure_all(traces: Mapping[str, Trace], sampled: Sampled) -> dict[str, Pulse]:
    """The clearest step first, and water last."""
    pulses = {}
    for gas, trace in traces.items():
        if _is_whole(trace, sampled.end_s) and (pulse := measure(trace, *sampled[2:])):
            pulses[gas] = pulse
    ranked = sorted(pulses, key=lambda g: (not pulses[g].stepped, g == "h2o", -pulses[g].clarity))
    if not ranked or not (leader := pulses[ranked[0]]).stepped:
        return pulses
    others = {gas: measure(traces[gas], *sampled[2:], leader) for gas in ranked[1:]}
    return {ranked[0]: leader} | {gas: pulse for gas, pulse in others.items() if pulse}


def _is_whole(trace: Trace, end_s: float) -> bool:
    time_s = trace.between(0, end_s).time_s
    if len(time_s) < 2:
        return False
    gaps_s = np.diff(time_s, prepend=0, append=end_s)
    missing_s = gaps_s[gaps_s > max(5 * trace.interval_s, 1.0)].sum()
    return bool(missing_s <= (1 - _LEAST_COVERAGE) * end_s)


def _of_timing(
    gas: str, now: GasResult, baseline: Sequence[Result], valve: Valve
) -> verdict.Problems:
    if now.lag_s is None:
        return {
            "no_step": f"The step of {gas.upper()} is too small or ragged to be timed. Use a "
            "cylinder that differs more from the air, and check the analyser for gaps."
        }
    return verdict.of_drift(gas, now, baseline, valve.limits)
