"""What one gas did during one opening of a valve."""

import math
from dataclasses import dataclass

import numpy as np

from towerd.core.reference import GasResult
from towerd.processing.reference import noise
from towerd.processing.reference.step import LEVEL_S, Edge, Trace, contrast, fit_edge, rough_lag_s

BEFORE_S = 20.0  # of ambient air that is read before the opening
_AMBIENT_S = 15.0
_CLEAR_STEP = 6.0  # standard deviations of the ambient air
_LATE_STEP = 20.0
_STILL = 5.0  # standard deviations of the plateau
_USABLE_LAG_ERROR_S = 0.05
_USABLE_RESPONSE_ERROR = 0.1
_SHORTEST_FOR_ALLAN_S = 120.0
_FEWEST_SAMPLES = 5


@dataclass(frozen=True)
class Pulse:
    open_s: float
    ambient: Trace  # just before the gas arrived
    plateau: Trace
    after: float  # the level at the end of the flushing
    clarity: float  # the step, in standard deviations of the ambient air
    rise: Edge | None = None
    fall: Edge | None = None

    @property
    def stepped(self) -> bool:
        """Real air makes sharp steps too, but does not then hold still."""
        holds = abs(self.plateau_level - self.ambient_level) > _STILL * np.std(self.plateau.values)
        return self.clarity > _CLEAR_STEP and self.rise is not None and bool(holds)

    @property
    def ambient_level(self) -> float:
        return float(np.median(self.ambient.values))

    @property
    def plateau_level(self) -> float:
        return float(np.mean(self.plateau.values))

    def share_of_step(self, level: float) -> float:
        """0 at the ambient level and 1 on the plateau."""
        return (level - self.ambient_level) / (self.plateau_level - self.ambient_level)

    @property
    def returned(self) -> bool:
        return self.share_of_step(self.after) < 0.5

    @property
    def closing_delay_s(self) -> float:
        """By how much the gas went on longer than the relay did."""
        return self.fall.start_s - self.open_s - self.rise.start_s if self.rise and self.fall else 0

    @property
    def keeps_turbulence(self) -> bool:
        """Whether the plateau has a fifth or more of the air's fluctuations, well above noise."""
        apart = max(round(1.5 / self.plateau.interval_s), 2)
        if min(len(self.plateau.values), len(self.ambient.values)) < 4 * apart:
            return False
        slow = noise.structure(self.plateau.values, apart)
        in_air = noise.structure(self.ambient.values, apart)
        return slow > 4 * noise.structure(self.plateau.values, 1) and 0.04 < slow / in_air < 0.8

    def timing(self) -> tuple[float | None, float | None]:
        """Lag and response time, each from the edge that shows it better, if well enough."""
        if not (self.stepped and self.rise):
            return None, None
        edges = [self.rise]
        if self.fall and abs(self.closing_delay_s) < 1:
            edges.append(self.fall._replace(start_s=self.fall.start_s - self.open_s))
        # Turbulence in the falling edge is not white, so its errors are larger than they seem.
        best = min(edges, key=lambda e: e.response_error_s * (1 if e is self.rise else 4))
        resolution_s = max(_USABLE_LAG_ERROR_S, self.plateau.interval_s / 2)
        return (
            best.start_s if best.start_error_s < resolution_s else None,
            best.response_s
            if best.response_error_s < _USABLE_RESPONSE_ERROR * best.response_s
            else None,
        )

    def result(self) -> GasResult:
        """For an opening in which the cylinder's gas did arrive."""
        lag_s, response_s = self.timing()
        time_s, rate_hz = self.plateau.time_s, 1 / self.plateau.interval_s
        allan_s = deviation = np.empty(0)
        if time_s[-1] - time_s[0] >= _SHORTEST_FOR_ALLAN_S:
            allan_s, deviation = noise.allan_deviation(self.plateau.values, rate_hz)
        return GasResult(
            ambient=_short(self.ambient_level, 7),
            reference=_short(self.plateau_level, 7),
            lag_s=None if lag_s is None else round(lag_s, 3),
            response_s=response_s and _short(response_s),
            noise_sd=_short(noise.noise_sd(self.plateau)),
            rate_hz=_short(rate_hz),
            allan_s=tuple(map(_short, allan_s)),
            allan_deviation=tuple(map(_short, deviation)),
        )


def measure(trace: Trace, open_s: float, end_s: float, leader: Pulse | None = None) -> Pulse | None:
    """None if there are too few samples. Gases share a tube, so a `leader` shows where to look."""
    if len(trace.values) < 4 * _FEWEST_SAMPLES:
        return None
    if leader and leader.rise:
        lag_s = leader.rise.start_s
    else:
        lag_s = rough_lag_s(trace, open_s, end_s - open_s - LEVEL_S)
    ambient = trace.between(lag_s - _AMBIENT_S, lag_s - 2)
    if len(ambient.values) < _FEWEST_SAMPLES:
        return None
    step = trace.level(lag_s + 5, lag_s + 9) - trace.level(lag_s - 6, lag_s - 2)
    clarity = abs(step) / max(float(np.std(ambient.values)), 1e-9 * abs(ambient.values[0]), 1e-12)
    rise = fit_edge(trace, lag_s, lag_s + open_s - 1) if clarity > _CLEAR_STEP else None
    timing = rise or (leader.rise if leader else None) or Edge(lag_s, 0.5, 0, 0)
    # The first gas may have stood in the line and lost some N2O (RINGO D3.5, section 3.6).
    unsettled_s = np.clip(12 * timing.response_s, 0.15 * open_s, 0.7 * open_s)
    plateau = trace.between(timing.start_s + unsettled_s, timing.start_s + open_s - 1)
    after = trace.level(end_s - 3, end_s)
    if len(plateau.values) < _FEWEST_SAMPLES or math.isnan(after + step):
        return None
    fall = None
    if rise:
        moments_s = np.arange(rise.start_s + open_s - 1, end_s, 0.1)
        back = -np.sign(step) * contrast(trace, moments_s)
        if len(back) and back.max() > 0.3 * abs(step):
            fall = fit_edge(trace, float(moments_s[back.argmax()]), end_s)
    return Pulse(open_s, ambient, plateau, after, clarity, rise, fall)


def comes_late(trace: Trace, end_s: float) -> bool:
    """Whether a gas that was not found in its time is there at the end of the flushing."""
    before, last = trace.between(-BEFORE_S, 0).values, trace.between(end_s - 5, end_s - 3).values
    if min(len(before), len(last)) < 2:
        return False
    return bool(abs(last.mean() - before.mean()) > _LATE_STEP * max(before.std(), last.std()) > 0)


def _short(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
