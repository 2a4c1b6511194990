"""What the reference-gas tests found, beside the inlets' true lags and response times."""

import math
from collections import Counter
from typing import NamedTuple

from towerd.core import reference
from towerd.hil_sim.tower import Tower


class GasTests(NamedTuple):
    """Those of one analyser. The errors are the worst among the tests that passed."""

    verdicts: Counter[str]
    lag_error_ms: float
    response_error_percent: float


def check_gas_tests(tower: Tower) -> dict[str, GasTests]:
    results = reference.results(tower.station.layout, tower.start_ns)
    checked = {}
    for name, inlet in tower.inlets.items():
        own = [result for result in results if result.analyser == name]
        lags_ms, responses_percent = [], []
        for result in own:
            if not (result.passed and (gas := result.leading_gas)):
                continue
            if (lag_s := result.lag_s()) is not None:
                lags_ms.append(1e3 * (lag_s - float(inlet.lag_s(gas, result.time_ns)[0])))
            true_s = float(inlet.response_s(gas, result.time_ns)[0])
            if true_s and (response_s := result.response_s()):
                responses_percent.append(100 * (response_s / true_s - 1))
        if own:
            worst = (max(each, key=abs, default=math.nan) for each in (lags_ms, responses_percent))
            checked[name] = GasTests(Counter(result.verdict for result in own), *worst)
    return checked
