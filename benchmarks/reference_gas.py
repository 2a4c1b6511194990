"""How well reference-gas tests find a simulated inlet's truth, and how soon valves are closed.

Run it from the project's folder, as `python -m benchmarks.reference_gas`. It takes ten minutes.
Arguments choose among its parts: closing, accuracy, faults and in_real_air.
"""

import math
import random
import signal
import statistics
import sys
import tempfile
from collections import Counter

import numpy as np

from tests.support import real_air
from tests.support.gas_line import gas_line
from tests.support.simulator import START_NS
from tests.support.valves import BY_HAND, DAY, FAULT_VERDICTS, QCL, Rig, S, inlet

INLETS = 200
FAULTY_INLETS = 25
SIGNALS = 15


def drawn(folder: str, seed: int) -> tuple[Rig, float, float]:
    """An inlet with a lag of 0.5-20 s and a response time of 0.15-1 s, at any time of a year."""
    chance = random.Random(seed)
    lag_s, response_s = 0.5 * 40 ** chance.random(), 0.15 / 0.15 ** chance.random()
    start_ns = START_NS + round(chance.uniform(0, 365 * DAY) * S)
    return Rig(folder, QCL + BY_HAND + inlet(lag_s, response_s, seed), start_ns), lag_s, response_s


def accuracy() -> None:
    lags, responses, noises, verdicts = [], [], [], Counter[str]()
    for seed in range(INLETS):
        with tempfile.TemporaryDirectory() as folder:
            rig, lag_s, response_s = drawn(folder, seed)
            (pulse,), (long,) = rig.test("pulse"), rig.test("noise")
        verdicts.update([pulse.verdict, long.verdict])
        for gas in ("n2o", "ch4"):
            lags.append(abs((pulse.lag_s(gas) or math.inf) - lag_s))
            responses.append(abs((pulse.response_s(gas) or math.inf) / response_s - 1))
            noises.append(abs(long.gases[gas].noise_sd / rig.tower.inlets["qcl"].noise_sd(gas) - 1))
    print(f"{INLETS} inlets, worst errors: lag {max(lags):.3f} s, ", end="")
    print(f"response time {max(responses):.1%}, noise {max(noises):.1%}. {dict(verdicts)}")


def faults() -> None:
    for fault in FAULT_VERDICTS:
        verdicts = Counter[str]()
        for seed in range(FAULTY_INLETS):
            with tempfile.TemporaryDirectory() as folder:
                rig, _, _ = drawn(folder, 1000 + seed)
                rig.test()
                rig.inject(fault)
                verdicts.update(result.verdict for result in rig.test())
        print(f"{fault:22}{dict(verdicts)}")


def in_real_air() -> None:
    draw, lags, responses = np.random.default_rng(1), [], []
    empty, full = Counter[str](), Counter[str]()
    for name, (gas, *_) in real_air.SETS.items():
        for air in real_air.windows(name):
            lag_s, response_s = draw.uniform(0.5, 20), draw.uniform(0.15, 1)
            problems, gases, *_ = real_air.finding(name, air, lag_s, response_s, draw)
            full.update(list(problems) or ["passed"])
            empty.update(list(real_air.finding(name, air).problems) or ["passed"])
            if not problems:
                lags.append(abs(gases[gas].lag_s - lag_s))
                responses.append(abs((gases[gas].response_s or math.inf) / response_s - 1))
    print(f"Real air with a pulse: {dict(full)}; without: {dict(empty)}")
    print(f"Worst errors: lag {max(lags):.3f} s, response time {max(responses):.1%}")


def closing() -> None:
    """From the signal until the emulated relay has taken the command. Needs an idle machine."""
    cases = [("valves", signal.SIGKILL), ("valves", signal.SIGSTOP), ("supervisor", signal.SIGSTOP)]
    with tempfile.TemporaryDirectory() as folder, gas_line(folder) as line:
        for role, how in cases:
            taken_s = [line.seconds_to_close(role, how, 1 + n / SIGNALS) for n in range(SIGNALS)]
            median_s = statistics.median(taken_s)
            print(f"{how.name} of {role}: median {median_s:.2f} s, worst {max(taken_s):.2f} s")
        print(f"SIGKILL of supervisor: {line.seconds_to_close('supervisor', signal.SIGKILL):.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (closing, accuracy, faults, in_real_air)}
    for name in sys.argv[1:] or parts:
        parts[name]()
