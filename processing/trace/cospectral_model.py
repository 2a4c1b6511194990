"""A site's own model of scalar cospectra, from its heat flux (Nemitz et al. 2018, eq. 9-11).

n0 is the peak of the model, which fixes β2 and β6. β3 makes the two unstable branches meet at
n = 1. Only the shape matters, because a correction factor is a ratio of two integrals.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from towerd.processing.period import Values

FEWEST_PERIODS = 20
_BETA_2, _BETA_6 = 4 / 3, 1 / 1.1
_EDGES = np.geomspace(2e-3, 5.0, 36)
_STABLE_CLASSES = 4


class SiteModel(NamedTuple):
    """The defaults are Kaimal's neutral cospectrum and Horst's (1997) rise of the peak."""

    alpha_1: float = 0.1  # the peak's n in unstable air
    alpha_2: float = 7.9
    alpha_3: float = 0.75
    beta_4: float = 0.38

    def cospectrum(self, n: Values, stability: float) -> Values:
        """f·Co(f), to within a factor, at n = f (z − d)/U and the stability (z − d)/L."""
        if stability > 0:
            x = n / (self.alpha_1 * (1 + self.alpha_2 * stability**self.alpha_3))
            return np.asarray(x / (1 + _BETA_6 * x**2.1))
        x, joint = n / self.alpha_1, 1 / self.alpha_1
        beta_3 = (1 + self.beta_4 * joint) ** (7 / 3) / (1 + _BETA_2 * joint) ** (7 / 4)
        low, high = x / (1 + _BETA_2 * x) ** (7 / 4), x / (1 + self.beta_4 * x) ** (7 / 3)
        return np.where(n <= 1, low, beta_3 * high)


def fit_model(n: Values, cospectra: Values, stability: Values) -> SiteModel | None:
    """From a row of n and of f·Co/covariance for each good period. None if too few are unstable.

    With too few stable ones, the rise of the peak keeps its default.
    """
    unstable, stable = np.flatnonzero(stability <= 0), np.flatnonzero(stability > 0)
    if len(unstable) < FEWEST_PERIODS:
        return None

    def fitted(model: SiteModel, names: tuple[str, str], groups: list[np.ndarray]) -> SiteModel:
        ensembles = [(*_ensemble(n[g], cospectra[g]), np.median(stability[g])) for g in groups]

        def trial(logs: Values) -> SiteModel:
            return model._replace(**dict(zip(names, map(math.exp, logs), strict=True)))

        def misfits(logs: Values) -> Values:
            parts = []
            for centres, means, zeta in ensembles:
                shape = trial(logs).cospectrum(centres, zeta)
                parts.append(means - shape * (shape @ means) / (shape @ shape))
            return np.concatenate(parts)

        start = np.log([getattr(model, name) for name in names])
        return trial(optimize.least_squares(misfits, start, bounds=(start - 3, start + 3)).x)

    model = fitted(SiteModel(), ("alpha_1", "beta_4"), [unstable])
    if len(stable) < FEWEST_PERIODS:
        return model
    classes = np.array_split(stable[np.argsort(stability[stable])], _STABLE_CLASSES)
    return fitted(model, ("alpha_2", "alpha_3"), classes)


def _ensemble(n: Values, cospectra: Values) -> tuple[Values, Values]:
    known = np.isfinite(n) & np.isfinite(cospectra)
    n, cospectra = n[known], cospectra[known]
    counts, sums, logs = (
        np.histogram(n, _EDGES, weights=w)[0] for w in (None, cospectra, np.log(n))
    )
    filled = counts >= 3
    return np.exp(logs[filled] / counts[filled]), sums[filled] / counts[filled]
