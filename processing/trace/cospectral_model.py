"""A site's own model of scalar cospectra, from its heat flux (Nemitz et al. 2018, eq. 9-11).

n0 is the peak of the model, which fixes β2 and β6. β3 makes the two unstable branches meet at
n = 1. Only the shape matters, because a correction factor is a ratio of two integrals.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from towerd.processing.period import Values

_FEWEST_PERIODS = 20
_BETA_2, _BETA_6 = 4 / 3, 1 / 1.1
_EDGES = np.geomspace(5e-3, 3.0, 24)
_STABILITIES = (0.0, 0.03, 0.1, 0.2, 0.4, 0.8)  # the upper ends of the classes


class SiteModel(NamedTuple):
    """The defaults are Kaimal's neutral cospectrum, and about his rise of the stable peak."""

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


def stability_class(stability: float) -> int:
    return int(np.searchsorted(_STABILITIES, stability))


def sums(n: Values, cospectrum: Values, stability: float) -> Values:
    """One period's part in the ensemble of its class, from its f·Co over the covariance."""
    known = np.isfinite(n) & np.isfinite(cospectrum)
    n, cospectrum = n[known], cospectrum[known]
    binned = [np.histogram(n, _EDGES, weights=each)[0] for each in (None, np.log(n), cospectrum)]
    return np.concatenate([[1, stability], *binned])


def fit_model(classes: Mapping[int, Values]) -> SiteModel | None:
    """From the added `sums` of each class. None if too few periods are unstable.

    With too few stable ones, the rise of the peak keeps its default.
    """
    from scipy import optimize  # slow to import, and seldom needed

    def fitted(model: SiteModel, names: tuple[str, str], totals: list[Values]) -> SiteModel:
        ensembles = [_ensemble(total) for total in totals]

        def trial(logs: Values) -> SiteModel:
            return model._replace(**dict(zip(names, map(math.exp, logs), strict=True)))

        def misfits(logs: Values) -> Values:
            parts = []
            for n, means, stability, periods in ensembles:
                shape = trial(logs).cospectrum(n, stability)
                parts.append(periods**0.5 * (means - shape * (shape @ means) / (shape @ shape)))
            return np.concatenate(parts)

        start = np.log([getattr(model, name) for name in names])
        return trial(optimize.least_squares(misfits, start, bounds=(start - 3, start + 3)).x)

    if 0 not in classes or classes[0][0] < _FEWEST_PERIODS:
        return None
    model = fitted(SiteModel(), ("alpha_1", "beta_4"), [classes[0]])
    stable = [total for key, total in sorted(classes.items()) if key and total[0] >= 5]
    if len(stable) < 2 or sum(total[0] for total in stable) < _FEWEST_PERIODS:
        return model
    return fitted(model, ("alpha_2", "alpha_3"), stable)


def _ensemble(total: Values) -> tuple[Values, Values, float, float]:
    counts, logs, cospectra = total[2:].reshape(3, -1)
    filled = counts >= 3
    n, means = np.exp(logs[filled] / counts[filled]), cospectra[filled] / counts[filled]
    return n, means, total[1] / total[0], total[0]
