"""Terms that each have a pattern of their own, and levels that step."""

import numpy as np
import pandas as pd
from rival_scenarios import place_of
from spatial_scenarios import NOISES, Problem, autoregressive, cells, noise, surface

MIXES = {
    "step, step, flat": ("regimes", "regimes", "constant"),
    "step, surface, flat": ("regimes", "smooth", "constant"),
    "step, flat, flat": ("regimes", "constant", "constant"),
}
AMONG_TEN = ("regimes", *["constant"] * 9)


def mix(kinds, seed):
    """A step is 2 between two regimes, and a surface has deviation 1."""
    rng, at = np.random.default_rng([seed, 59, *map(len, kinds)]), place_of(seed)
    names = list("abcdefghij"[: len(kinds)])
    x = pd.DataFrame({name: autoregressive(at.graph, 0.5, rng) for name in names})
    made = {
        "constant": lambda: np.zeros(at.n),
        "smooth": lambda: surface(at.points, rng),
        "regimes": lambda: 2.0 * cells(at.points, 2, rng) - 1,
    }
    slopes = 1 + pd.DataFrame({n: made[k]() for n, k in zip(names, kinds, strict=True)})
    y = (x * slopes).sum(axis=1) + noise("all", at, rng)
    truth = {"patterns": pd.Series(kinds, names)}
    return Problem(y, x, at.graph, {}, at.points, slopes=slopes, extra=truth)


def level(step, kind, seed):
    """Constant slopes, and a level that steps between two regimes."""
    rng, at = np.random.default_rng([seed, 61, NOISES.index(kind)]), place_of(seed)
    rho = (0.0, 0.5, 0.9)[seed // 2 % 3]
    x = pd.DataFrame({name: autoregressive(at.graph, rho, rng) for name in "ab"})
    labels = cells(at.points, 2, rng)
    y = x.sum(axis=1) + step * labels + noise(kind, at, rng)
    return Problem(y, x, at.graph, {}, at.points, labels)
