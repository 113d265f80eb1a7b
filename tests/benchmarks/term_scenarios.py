"""Terms that each have a pattern of their own, and levels that step."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from rival_scenarios import place_of
from scenarios import grid_points, lattice
from scipy import sparse
from scipy.special import expit
from sklearn.neighbors import kneighbors_graph
from spatial_scenarios import (
    NOISES,
    Problem,
    autoregressive,
    cells,
    matern_image,
    noise,
    surface,
)

MIXES = {
    "step, step, flat": ("regimes", "regimes", "constant"),
    "step, surface, flat": ("regimes", "smooth", "constant"),
    "step, flat, flat": ("regimes", "constant", "constant"),
}
AMONG_TEN = ("regimes", *["constant"] * 9)


def large_place(seed, n=2500):
    """A lattice, or clustered points with six neighbours each."""
    rng, side = np.random.default_rng([seed, 67]), int(np.sqrt(n))
    graph, points = lattice(side), grid_points(side) / side
    if seed % 2:
        towns = rng.random((12, 2))[rng.integers(12, size=n)]
        points = towns + rng.normal(size=(n, 2)) * rng.choice([0.04, 0.15], (n, 1))
        near = kneighbors_graph(points, 6)
        graph = sparse.csr_array(near.maximum(near.T))
    return SimpleNamespace(
        graph=graph, points=points, people=rng.lognormal(10, 1.3, n), n=n
    )


def mix(kinds, seed, place=place_of):
    """A step is 2 between two regimes, and a surface has deviation 1."""
    rng, at = np.random.default_rng([seed, 59, *map(len, kinds)]), place(seed)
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


def strong(seed, side=10):
    """Steps of ten times the noise on a small map, which can pass for noisy places."""
    rng, points = np.random.default_rng([seed, 79]), grid_points(side) / side
    x = pd.DataFrame(rng.normal(size=(side**2, 3)), columns=[*"abc"])
    east = points[:, 0] > rng.uniform(0.4, 0.75)
    slopes = pd.DataFrame({"a": 3.0 * east, "b": -3.0 * east * (seed % 2), "c": 1.0})
    y = (x * slopes).sum(axis=1) + rng.normal(0, 0.3, side**2)
    kinds = ["regimes", "regimes" if seed % 2 else "constant", "constant"]
    truth = {"patterns": pd.Series(kinds, x.columns)}
    return Problem(y, x, lattice(side), {}, points, slopes=slopes, extra=truth)


def level(step, kind, seed, place=place_of):
    """Constant slopes, and a level that steps between two regimes."""
    rng, at = np.random.default_rng([seed, 61, NOISES.index(kind)]), place(seed)
    rho = (0.0, 0.5, 0.9)[seed // 2 % 3]
    x = pd.DataFrame({name: autoregressive(at.graph, rho, rng) for name in "ab"})
    labels = cells(at.points, 2, rng)
    y = x.sum(axis=1) + step * labels + noise(kind, at, rng)
    return Problem(y, x, at.graph, {}, at.points, labels)


def on_a_scale(kind, slopes, seed):
    """One rule, steps or a surface, on the outcome's own scale, its log or a logit."""
    rng, at = np.random.default_rng([seed, 103]), place_of(seed)
    x = pd.DataFrame({name: autoregressive(at.graph, 0.9, rng) for name in "ab"})
    made = {
        "regimes": 2.0 * cells(at.points, 2, rng) - 1,
        "smooth": surface(at.points, rng),
    }
    link = (1 + 0.7 * made.get(slopes, 0)) * x["a"] + x["b"] + 1.4 * surface(at.points, rng)
    link += 0.55 * noise("plain", at, rng)
    y = {"log": np.exp(0.35 * link), "logit": 100 * expit(0.5 * link - 1.2)}
    return Problem(y.get(kind, link - link.min() + 2), x, at.graph, {}, at.points)


def levels_and_slopes(seed):
    """Four regimes with their own levels, and two slopes between them."""
    rng, at = np.random.default_rng([seed, 107]), place_of(seed)
    x, labels = (
        pd.DataFrame({"a": autoregressive(at.graph, 0.5, rng)}),
        cells(at.points, 4, rng),
    )
    y = 3 * labels + (1 + 1.5 * (labels % 2)) * x["a"] + 0.7 * noise("field", at, rng)
    return Problem(y, x, at.graph, {}, at.points, labels % 2)


def peaks(seed):
    """Constant slopes, and a smooth level that is skewed."""
    rng, at = np.random.default_rng([seed, 71]), large_place(seed)
    x = pd.DataFrame({"a": rng.normal(size=at.n)})
    level = np.exp((0.5, 0.8)[seed // 2 % 2] * autoregressive(at.graph, 0.97, rng))
    y = x["a"] + 2 * level / level.std() + rng.normal(0, 0.5, at.n)
    return Problem(y, x, at.graph, {}, at.points)


def ripples(seed, side=60):
    """A slope that changes gradually, over a twenty-fifth of the map."""
    rng = np.random.default_rng([seed, 73])
    slope, level = (matern_image(side, reach, 1.5, rng) for reach in (0.04, 0.2))
    x = pd.DataFrame({"a": rng.normal(size=side**2)})
    y = x["a"] * (1 + slope / slope.std()) + level + rng.normal(0, 0.7, side**2)
    return Problem(y, x, lattice(side), {}, grid_points(side) / side)
