"""Whether borders are drawn only where there are some.

Tune with --first-seed 0.
"""

from functools import cache
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pandas as pd
import real_outcomes
import term_scenarios as scenarios
from patterns import run
from rival_scenarios import PLACEBOS
from spatial_scenarios import Problem, autoregressive, noise

import spatial_fusion as sf
from spatial_fusion._data.geography.neighbours import build_graph
from spatial_fusion._support.messages import Notes
from spatial_fusion.metrics import adjusted_rand_index


def scales(seed):
    m = scenarios.on_a_scale(kind := ("log", "logit")[seed % 2], "constant", seed).fit()
    borders = m.patterns.isin(["regimes"]).any()
    return {"claimed": m.pattern != "constant", "border": borders, "scale": m.scale == kind}


def varying_on(scale, seed):
    m = scenarios.on_a_scale(scale, truth := ("regimes", "smooth")[seed % 2], seed).fit()
    return {"pattern": m.patterns["a"] == truth, "scale": m.scale == scale}


def no_borders(scenario, term, seed):
    return {"regimes": scenario(seed).fit().patterns[term] == "regimes"}


def placebo(kind, seed):
    return {"claimed": real_outcomes.made_up(kind, seed).fit().pattern != "constant"}


def planted(seed):
    m = (case := real_outcomes.planted(seed)).fit()
    return {
        "regimes": m.pattern == "regimes",
        "varies": m.pattern != "constant",
        "adjusted Rand": adjusted_rand_index(case.regimes, m.term_clusters["z"]),
    }


def own_regimes(seed):
    m = (case := scenarios.levels_and_slopes(seed)).fit()
    return {"adjusted Rand": adjusted_rand_index(case.regimes, m.term_clusters["a"])}


@cache
def counties():
    gdf = sf.datasets.load_vote()
    points = gdf.centroid.get_coordinates().to_numpy()
    return SimpleNamespace(
        graph=build_graph(gdf.geometry, gdf.index, None, Notes())[0],
        points=(points - points.min(axis=0)) / np.ptp(points, axis=0).max(),
        people=gdf["population"].to_numpy(),
        states=pd.factorize(gdf["state"], sort=True)[0],
        n=len(gdf),
    )


def states(step, seed):
    """Each state has a random level and, at random, one of two slopes."""
    rng, at = np.random.default_rng([seed, 127]), counties()
    x = pd.DataFrame({"a": autoregressive(at.graph, 0.5, rng)})
    labels, levels = (
        each[at.states] for each in (rng.integers(2, size=60), rng.normal(size=60))
    )
    errors = noise(("plain", "field", "autocorrelated", "all")[seed % 4], at, rng)
    y = levels + (1 + step * labels) * x["a"] + errors
    m = Problem(y, x, at.graph, {"regimes_of": at.states}, at.points).fit()
    return {
        "claimed": m.pattern != "constant",
        "regimes": m.pattern == "regimes",
        "adjusted Rand": adjusted_rand_index(labels, m.term_clusters["a"]),
    }


TABLES = {
    "scales": {"one rule": (scales, (), 100)}
    | {f"varying, {scale}": (varying_on, (scale,), 40) for scale in ("identity", "log")},
    "fine": {
        "a skewed level": (no_borders, (scenarios.peaks, "CONSTANT"), 20),
        "a rippling slope": (no_borders, (scenarios.ripples, "a"), 20),
    },
    "placebo": {kind: (placebo, (kind,), 20) for kind in PLACEBOS},
    "planted": {"a step": (planted, (), 40)},
    "own": {"levels and slopes": (own_regimes, (), 40)},
    "states": {"one slope": (states, (0,), 50), "two slopes": (states, (0.5,), 20)},
}

if __name__ == "__main__":
    run(import_module("borders").TABLES, __doc__)  # workers then find its functions by name
