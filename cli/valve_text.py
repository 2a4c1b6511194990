"""Reference-gas results in words."""

from towerd.core.reference import Result
from towerd.core.variables import VARIABLES


def describe(result: Result) -> list[str]:
    """The verdict, and then a line for each problem and for each gas."""
    title = f"{result.kind.capitalize()} test of {result.analyser} through {result.valve}"
    lines = [f"{title}: {'passed' if result.passed else 'FAILED, and not used'}"]
    lines += [f"  {verdict.replace('_', ' ')}: {text}" for verdict, text in result.problems.items()]
    return lines + [f"  {gas.upper()} {_findings(result, gas)}" for gas in result.gases]


def _findings(result: Result, gas: str) -> str:
    seen, unit = result.gases[gas], VARIABLES[f"{gas}_dry"].unit
    if seen.reference is None:
        return f"stayed at {seen.ambient:.1f} {unit}"
    parts = [f"{seen.ambient:.1f} to {seen.reference:.1f} {unit}"]
    if seen.lag_s is not None:
        parts.append(f"lag {seen.lag_s:.2f} s")
        if result.inlet_correction_s:
            parts.append(f"EC lag {result.ec_lag_s(gas):.2f} s")
    if seen.response_s is not None:
        parts.append(f"response time {seen.response_s:.2f} s")
    if seen.noise_sd is not None:
        parts.append(f"noise {seen.noise_sd:.3g}")
    if seen.best_averaging_s is not None:
        parts.append(f"least Allan deviation at {seen.best_averaging_s:.3g} s")
    return ", ".join(parts)
