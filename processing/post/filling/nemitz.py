"""The rules of Nemitz et al. (2018, "Gap-filling"), by gap length and management phase."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from towerd.processing.post.filling import learned
from towerd.processing.post.filling.context import Context
from towerd.processing.post.filling.mds import diurnal
from towerd.processing.post.filling.simple import running
from towerd.processing.post.record import Mask, Series, gap_lengths, interpolated

_WEEK_DAYS = 3.5  # to each side
_LEAST_OF_A_DAY = 30 / 48


def nemitz(values: Series, context: Context) -> Series:
    if context.name != "FN2O":
        return _methane(values, context)
    estimate = values.copy()
    ends = context.events + round(context.event_days * context.grid.per_day)
    for phase in context.stretches(np.concatenate([context.events, ends])):
        estimate[phase] = _nitrous_oxide(values[phase], phase, context)
    return estimate


def after_events(context: Context) -> Mask:
    """The rows that are not background."""
    after = np.zeros(context.grid.size, bool)
    length = round(context.event_days * context.grid.per_day)
    for start in context.events:
        after[max(start, 0) : max(start + length, 0)] = True
    return after


def equally_valid(context: Context) -> Iterator[Context]:
    """Other lengths of phase and window. Their spread is part of the uncertainty."""
    for factor in (0.5, 2):
        yield replace(context, event_days=factor * context.event_days)
        yield replace(context, window_days=factor * (context.window_days or _WEEK_DAYS))


def _methane(values: Series, context: Context) -> Series:
    """The paper leaves gaps of 1.5 to 3 hours open. They are filled like those up to 6."""
    hours = _gap_hours(values, context)
    estimate = np.where(hours <= 1.5, interpolated(values), np.nan)
    adjacent_days = diurnal(values, replace(context, window_days=3))
    estimate = np.where((hours > 1.5) & (hours <= 6), adjacent_days, estimate)
    if context.drivers and (hours > 6).any():
        estimate = np.where(hours > 6, learned.network(values, context), estimate)
    weekly = running(values, context.half_window(_WEEK_DAYS))
    return np.where(np.isnan(estimate), weekly, estimate)


def _nitrous_oxide(values: Series, phase: slice, context: Context) -> Series:
    """Within one phase. A phase with no value at all stays empty."""
    if np.isnan(values).all():
        return values
    bridged = np.where(_gap_hours(values, context) <= 2, interpolated(values), np.nan)
    dates = context.grid.dates("D")[phase]
    day = (dates - dates[0]).astype(np.int64)
    counts = np.bincount(day, np.isfinite(bridged))
    enough = counts >= _LEAST_OF_A_DAY * np.bincount(day)
    daily = np.bincount(day, np.nan_to_num(bridged)) / np.where(enough, counts, np.nan)
    estimate = np.where(np.isnan(bridged), daily[day], bridged)
    moving = running(estimate, context.half_window(_WEEK_DAYS))
    estimate = np.where(np.isnan(estimate), moving, estimate)
    return np.where(np.isnan(estimate), np.nanmean(bridged), estimate)


def _gap_hours(values: Series, context: Context) -> Series:
    return gap_lengths(values) * context.grid.step_s / 3600
