"""Randomness without state: the same name and moment always give the same number."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

Series = NDArray[np.float64]


class Chance:
    """One of many independent sources, told apart by `names`."""

    def __init__(self, *names: object) -> None:
        self.key = int.from_bytes(hashlib.blake2b(repr(names).encode(), digest_size=8).digest())

    def of(self, *names: object) -> "Chance":
        return Chance(self.key, *names)

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.key)

    def uniform(self, index: ArrayLike) -> Series:
        """Between 0 and 1 for each whole number, by SplitMix64 (Steele et al. 2014)."""
        bits = np.atleast_1d(index).astype(np.int64).view(np.uint64)
        bits = bits * np.uint64(0x9E3779B97F4A7C15) + np.uint64(self.key)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        top = ((bits ^ (bits >> np.uint64(31))) >> np.uint64(12)).astype(np.float64)
        return (top + 0.5) / 2.0**52

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * float(self.uniform(0)[0])

    def white(self, time_s: Series) -> Series:
        """Standard normal, and independent from one 0.1 ms to the next."""
        index = 2 * np.rint(time_s * 1e4).astype(np.int64)
        radius = np.sqrt(-2 * np.log(self.uniform(index)))
        return np.asarray(radius * np.cos(2 * np.pi * self.uniform(index + 1)))

    def wander(self, time_s: Series, step_s: float) -> Series:
        """A smooth path between -1 and 1 that heads for a new level every `step_s`."""
        step, part = np.divmod(time_s / step_s, 1)
        before, after = self.uniform(step), self.uniform(step + 1)
        return np.asarray(2 * (before + (after - before) * part**2 * (3 - 2 * part)) - 1)
