"""One flux from screened to complete: filtered, scored, filled, and given its uncertainty."""

from typing import NamedTuple

import numpy as np

from towerd.processing.post import uncertainty
from towerd.processing.post.filling import nemitz, scoring
from towerd.processing.post.filling.context import Context
from towerd.processing.post.filling.methods import FEWEST_VALUES, fill, needs_learning, quality
from towerd.processing.post.filling.plan import Plan
from towerd.processing.post.record import Remarks, Series, distance_to_value
from towerd.processing.post.screening import Screened
from towerd.processing.post.ustar.filter import Filter

_THRESHOLDS, _THRESHOLDS_IF_SLOW = 10, 4  # tried for the uncertainty


class Completed(NamedTuple):
    screened: Screened
    context: Context
    filled: Series  # NaN too far from any measurement
    quality: Series
    method: str
    reason: str
    scores: dict[str, scoring.Score]
    errors: uncertainty.Errors


def complete(flux: Screened, plan: Plan, ustar: Filter, remarks: Remarks) -> Completed | None:
    """None if too little was measured."""
    name, context, per_day = flux.kind.name, plan.context, plan.context.grid.per_day
    unfiltered = flux.accepted
    if ustar.applies_to(flux):
        flux.reject("ustar", ustar.calm(flux))
    values = flux.accepted
    if (count := np.isfinite(values).sum()) < FEWEST_VALUES:
        remarks.warnings.append(
            f"{name} has {count} usable values and is not filled. That takes {FEWEST_VALUES}."
        )
        return None
    reach_days = flux.kind.settings(ustar.station.post).reach_days
    beyond = distance_to_value(values) > reach_days * per_day
    gaps = np.isnan(values) & ~beyond

    rounds = scoring.artificial_gaps(values, gaps, context)
    scores = {method: scoring.score(method, values, context, rounds) for method in plan.candidates}
    method, settings = plan.method, flux.kind.settings(ustar.station.post)
    reason = "the station file asks for it" if settings.method else "it is the ICOS standard"
    if method == "auto":
        method, reason = scoring.choose(scores, per_day)

    def filled_from(some: Series, options: Context = context) -> Series:
        return np.where(beyond, np.nan, fill(method, some, options).values)

    estimate, by_fallback = fill(method, values, context)
    filled = np.where(beyond, np.nan, estimate)
    at_thresholds = variants = None
    if ustar.applies_to(flux) and any(len(each.samples) for each in ustar.thresholds):
        tries = _THRESHOLDS_IF_SLOW if needs_learning(method, name) else _THRESHOLDS
        kept = (
            np.where(ustar.calm(flux, (n + 0.5) / tries), np.nan, unfiltered) for n in range(tries)
        )
        at_thresholds = np.array([filled_from(v) if np.isfinite(v).any() else filled for v in kept])
    if method == "nemitz" and name == "FN2O":
        variants = np.array(
            [filled, *(filled_from(values, c) for c in nemitz.equally_valid(context))]
        )
    errors = uncertainty.Errors(
        uncertainty.random_errors(values, flux.random_error, per_day),
        uncertainty.processing_errors(values, filled, flux.processing_error),
        at_thresholds,
        uncertainty.gap_errors(gaps, scores[method].errors, rounds, per_day),
        variants,
    )

    if beyond.any():
        remarks.warnings.append(
            f"{name} stays missing on {beyond.sum() / per_day:.1f} days, which are more than "
            f"{reach_days:g} days from a measurement. post.fluxes.{name}.reach_days sets that."
        )
    if left := int((by_fallback & gaps).sum()):
        remarks.choices.append(
            f"{name}: {method} has no estimate for {left} periods, which are filled by "
            f"{'' if method == 'mds' else 'MDS or '}straight lines."
        )
    grades = np.where(beyond, np.nan, quality(method, values, context))
    return Completed(flux, context, filled, grades, method, reason, scores, errors)
