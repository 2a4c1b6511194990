"""Whether a test can be trusted, and if not, what is wrong at the tower."""

import math
import statistics
from collections.abc import Mapping, Sequence

import numpy as np

from towerd.core.reference import GasResult, Result, Verdict
from towerd.core.station.valves import Limits
from towerd.processing.reference.pulse import BEFORE_S, Pulse
from towerd.processing.reference.step import Trace

Problems = dict[Verdict, str]

_LATE_CLOSING_S = 2.0
_COMPLETE_BY_LABEL = 0.8  # lenient, as neither the label nor the analyser is exact
_COMPLETE_BY_HISTORY = 0.9
_WATER_LEFT = 0.25  # cylinders are dry
_DRIED_MMOL_MOL = 3.0
_BASELINE_TESTS = 8
_SMALLEST_RESPONSE_DRIFT_S = 0.03

NO_DATA: Problems = {"no_data": "The analyser sent too few valid records. Check its link."}
LATE_STEP: Problems = {
    "no_step": "The gas seems to have come after the time allowed, and may then pass for air. "
    "Check the pump, or raise flush_s to the lag plus 15 s."
}


def without_step(pulses: Mapping[str, Pulse], last_seen: Result | None) -> Problems:
    """A valve that was open already makes no step either."""
    gas = last_seen.leading_gas if last_seen else None
    if last_seen and gas and gas in pulses and (seen := last_seen.gases[gas]).reference is not None:
        level = pulses[gas].ambient_level
        if abs(level - seen.reference) < 0.2 * abs(seen.ambient - seen.reference):
            return {"no_return": f"The analyser read the cylinder before the test. {_STUCK_OPEN}"}
    return {
        "no_step": "No gas made a clear step. The cylinder is empty or too like the air, the "
        "valve is stuck closed, or the lag is longer than flush_s."
    }


_STUCK_OPEN = "The valve is stuck open. Data are flagged invalid until a test shows that it closes."


def of_return(stepped: Sequence[Pulse]) -> Problems:
    """`stepped` begins with the clearest gas."""
    if not any(pulse.returned for pulse in stepped):
        return {"no_return": f"The reading did not return to ambient. {_STUCK_OPEN}"}
    if (delay_s := stepped[0].closing_delay_s) > _LATE_CLOSING_S:
        return {"no_return": f"The reading returned {delay_s:.0f} s late. The valve sticks."}
    return {}


def of_overflow(
    gas: str, pulse: Pulse, water: Trace | None, label: float | None, baseline: Sequence[Result]
) -> Problems:
    """By the level that the cylinder is known to give, or else by water, and by turbulence."""
    advice = "Ambient air gets in. Raise the cylinder's flow, and check its pressure."
    earlier = [r.gases[gas].reference for r in baseline if gas in r.gases]
    known, complete = label, _COMPLETE_BY_LABEL
    if levels := [level for level in earlier if level is not None][:_BASELINE_TESTS]:
        known, complete = statistics.median(levels), _COMPLETE_BY_HISTORY
    if known is not None and (share := pulse.share_of_step(known)) > 1 / complete:
        reached = f"{gas.upper()} went only {1 / share:.0%} of the way to {known:.5g}."
        new = "If the cylinder is a new one, set cylinder.fitted."
        return {"incomplete_overflow": f"{reached} {advice} {new}"}
    if known is None and water and (share := _water_left(water, pulse)) > _WATER_LEFT:
        humid = "If the gas is humid by design, give the cylinder's mole fractions."
        return {"incomplete_overflow": f"{share:.0%} of the air's H2O stayed. {advice} {humid}"}
    if pulse.keeps_turbulence:
        return {"incomplete_overflow": f"{gas.upper()} kept fluctuating like the air. {advice}"}
    return {}


def _water_left(water: Trace, pulse: Pulse) -> float:
    """The share of it on the plateau. 0 in dried air, and while the tube is still drying out."""
    start_s, end_s = pulse.plateau.time_s[[0, -1]]
    ambient, middle_s = water.level(-BEFORE_S, 0), (start_s + end_s) / 2
    early, late = water.level(start_s, middle_s), water.level(middle_s, end_s)
    dropped = ambient > _DRIED_MMOL_MOL and late < 0.85 * ambient
    return late / ambient if dropped and early - late < 0.2 * (ambient - late) else 0.0


def of_pressure(pressures: Mapping[str, Trace], until_s: float, limits: Limits) -> Problems:
    """By means over each second, so that a short surge counts and noise does not."""
    for name, trace in pressures.items():
        usual, during = trace.level(-BEFORE_S, 0), trace.between(0, until_s)
        if not (usual > 0 and len(during.values)):
            continue
        _, second = np.unique(during.time_s.astype(int), return_inverse=True)
        means = np.bincount(second, during.values) / np.bincount(second)
        change = 100 * (means[np.argmax(np.abs(means - usual))] / usual - 1)
        if abs(change) > limits.pressure_change_percent:
            return {
                "pressure_disturbance": f"{name} changed by {change:+.1f} %. Lower the cylinder's "
                "flow to a tenth above the inlet's, and check that the excess can escape."
            }
    return {}


def of_noise(
    gases: Mapping[str, GasResult], pulses: Mapping[str, Pulse], limits: Limits
) -> Problems:
    found = []
    for gas, limit in (("n2o", limits.n2o_noise_nmol_mol), ("ch4", limits.ch4_noise_nmol_mol)):
        if (each := gases.get(gas)) and each.noise_sd and each.rate_hz:
            at_10_hz = each.noise_sd * math.sqrt(10 / each.rate_hz)  # white noise averages away
            doubt = 2 / math.sqrt(2 * len(pulses[gas].plateau.values))  # two standard errors
            if at_10_hz > limit * (1 + doubt):
                found.append(f"{gas.upper()} noise is {at_10_hz:.3g} at 10 Hz, above {limit:g}.")
    return {"noisy": " ".join([*found, "Check the laser and the mirrors."])} if found else {}


def of_drift(gas: str, now: GasResult, baseline: Sequence[Result], limits: Limits) -> Problems:
    """Against the oldest tests of the baseline, so that a slow drift shows as well as a jump."""
    advice = "Check the pump, filter and tube. After a deliberate change, log it as maintenance."
    problems: Problems = {}
    lag_s = _usual([result.lag_s(gas) for result in baseline])
    if now.lag_s is not None and lag_s is not None and abs(now.lag_s - lag_s) > limits.lag_drift_s:
        problems["lag_drift"] = f"The lag is {now.lag_s:.2f} s, and was {lag_s:.2f} s. {advice}"
    if now.response_s and (usual_s := _usual([result.response_s(gas) for result in baseline])):
        allowed_s = max(usual_s * limits.response_drift_percent / 100, _SMALLEST_RESPONSE_DRIFT_S)
        if abs(now.response_s - usual_s) > allowed_s:
            change = f"The response time is {now.response_s:.2f} s, and was {usual_s:.2f} s."
            problems["response_drift"] = f"{change} {advice}"
    return problems


def _usual(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None][:_BASELINE_TESTS]
    return statistics.median(known) if known else None
