"""Methods are tried on artificial gaps that have the lengths and times of day of the real ones."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from towerd.processing.post.filling.context import Context
from towerd.processing.post.filling.methods import fill
from towerd.processing.post.record import Mask, Rows, Series, runs

ROUNDS = 4

_LEAST_HIDDEN = 0.1  # of the measured values, in each round
_MOST_HIDDEN = 0.4


class Round(NamedTuple):
    starts: Rows  # of the artificial gaps
    lengths: Rows
    hidden: Mask  # the measured values within them


class Score(NamedTuple):
    errors: Series  # filled minus measured, by round and row; NaN where nothing was hidden
    hidden: int
    rmse: float
    bias: float
    r2: float


def artificial_gaps(values: Series, gaps: Mask, context: Context) -> list[Round]:
    """The real gaps are dealt among the rounds, and each is moved by a random number of days."""
    random, per_day = np.random.default_rng(context.seed), context.grid.per_day
    measured = np.isfinite(values)
    total, (starts, lengths) = int(measured.sum()), runs(gaps)
    if not len(starts):
        starts, lengths = np.arange(per_day), np.ones(per_day, np.int64)
    lengths = np.minimum(lengths, max(total // 4, 1))
    days = np.unique(np.flatnonzero(measured) // per_day)
    order = np.argsort(-lengths, kind="stable")
    rounds = []
    for number in range(ROUNDS):
        hidden, placed = np.zeros(len(values), bool), []
        share, count = order[number::ROUNDS], 0
        # Few real gaps are used several times, and very many only in part.
        for turn, gap in enumerate([*share, *random.choice(order, 2 * len(values))]):
            if count >= total * (_MOST_HIDDEN if turn < len(share) else _LEAST_HIDDEN):
                break
            day = random.choice(days) - lengths[gap] // (2 * per_day)
            start = max(day, 0) * per_day + starts[gap] % per_day
            span = slice(start, start + lengths[gap])
            if not hidden[span].any() and measured[span].any():
                hidden[span] = True
                count += measured[span].sum()
                placed.append((start, lengths[gap]))
        table = np.array(placed, np.int64).reshape(-1, 2)
        rounds.append(Round(table[:, 0], table[:, 1], hidden & measured))
    return rounds


def score(method: str, values: Series, context: Context, rounds: list[Round]) -> Score:
    errors = np.full((len(rounds), len(values)), np.nan)
    for row, (*_, hidden) in zip(errors, rounds, strict=True):
        filled = fill(method, np.where(hidden, np.nan, values), context).values
        row[hidden] = (filled - values)[hidden]
    found = errors[np.isfinite(errors)]
    if not len(found):
        return Score(errors, 0, math.nan, math.nan, math.nan)
    variance = np.concatenate([values[each.hidden] for each in rounds]).var()
    mean_square = float(np.mean(found**2))
    r2 = 1 - mean_square / variance if variance else math.nan
    return Score(errors, len(found), math.sqrt(mean_square), float(found.mean()), float(r2))


def choose(scores: Mapping[str, Score], per_day: int) -> tuple[str, str]:
    """The first method, unless another is better by more than chance; and the reason."""
    first, best = next(iter(scores)), min(scores, key=lambda method: scores[method].rmse)
    others = sorted((method for method in scores if method != first), key=lambda m: scores[m].rmse)

    def rmse(method: str) -> str:
        return f"{scores[method].rmse:.4g}"

    if not others:
        return first, "it is the only candidate"
    if best == first:
        return first, (
            f"its RMSE on artificial gaps is the lowest, {rmse(first)} "
            f"against {rmse(others[0])} for {others[0]}"
        )
    gains = np.nansum(scores[first].errors ** 2 - scores[best].errors ** 2, axis=0)
    by_day = np.bincount(np.arange(len(gains)) // per_day, gains)
    if by_day.sum() > 2 * by_day.std() * math.sqrt(len(by_day)):
        return best, (
            f"its RMSE on artificial gaps is the lowest, {rmse(best)}, and more than two standard "
            f"errors below that of {first}, {rmse(first)}"
        )
    return first, (
        f"it is the first candidate, and its RMSE on artificial gaps, {rmse(first)}, is within "
        f"two standard errors of the lowest, {rmse(best)} for {best}"
    )
