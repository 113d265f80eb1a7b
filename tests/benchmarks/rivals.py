"""Whether the verdict survives its rivals: a bend, a modifier, a real outcome's own noise.

The curves need R with mgcv. Tune with --first-seed 0.
"""

from dataclasses import replace
from functools import cache
from importlib import import_module

import numpy as np
import pandas as pd
import rival_scenarios as rivals
import spatial_scenarios as make
from patterns import claims, mixed, null_of, recovered, rejects, run
from published import from_r
from term_scenarios import large_place

import spatial_fusion as sf
from spatial_fusion._cli.run import DEMO
from spatial_fusion._inference.quantities.tables import coefficients
from spatial_fusion._inference.simulated import World
from spatial_fusion._inference.tests.slopes import SurfacesTest
from spatial_fusion._model import assembly
from spatial_fusion._model.even import with_surfaces
from spatial_fusion._model.held import optimise_and_prune
from spatial_fusion._model.rule import bends
from spatial_fusion._search.patterns.candidate import Candidate

MGCV = """d <- read.csv("stdin")
m <- mgcv::gam(y ~ s(a) + s(b) + s(u, v, k = 60), data = d, method = "REML")
write.csv(predict(m, type = "terms")[, "s(a)"], row.names = FALSE)"""


def rmse(errors):
    return np.sqrt(np.mean(np.asarray(errors) ** 2))


def claimed(scenario, *arguments):
    return {"claimed": claims(scenario(*arguments))}


def on_large_map(name, seed):
    return claimed(rivals.one_rule, name, seed, large_place)


def named(seed):
    null = null_of(make.areal("one", mixed(seed), seed))
    return {"a bend or an interaction named": bool(bends(null))}


def placebo(kind, seed):
    null = null_of(rivals.made_up(kind, seed))
    fit = coefficients(null.sample.design, Candidate.of(null).estimate())
    error = fit.regime_std_err(np.eye(2))[0, 1]
    return {
        "claimed": rejects(null),
        "slope covered": abs(fit.coefs[0, 1]) <= 1.96 * error,
    }


def curve(name, seed):
    case = rivals.one_rule(name, seed)
    a, options = case.x["a"].to_numpy(), {"coords": case.points, "pattern": "constant"}
    ours = sf.SpatialFusion(case.y, case.x, case.w, **case.options | options).effect("a", a)
    truth = case.extra["curve"](a) - case.extra["curve"](a).mean()
    table = case.x.assign(y=case.y, u=case.points[:, 0], v=case.points[:, 1])
    return {
        "covered": np.mean((ours["lower"] <= truth) & (truth <= ours["upper"])),
        "RMSE over mgcv's": rmse(ours["effect"] - truth)
        / rmse(from_r(MGCV, table).iloc[:, 0] - truth),
    }


def bent_regimes(seed):
    case = rivals.bent_regimes(seed)
    return recovered(case.fit(), case)


def detected(shape, seed):
    """Independent and clustered columns take turns, as do the maps and the noises."""
    rng, at = np.random.default_rng([seed, 53]), rivals.place_of(seed)
    rho = (0, 0.5, 0.9)[seed // 2 % 3]
    x = pd.DataFrame({k: make.autoregressive(at.graph, rho, rng) for k in "ab"})
    y = x.sum(axis=1) + make.noise(mixed(seed), at, rng)
    case = make.Problem(y, x, at.graph, {}, at.points)
    null = null_of(case)
    size = SurfacesTest(null, null.sample.terms, 0).detectable(null.sample.terms[0])
    if np.isinf(size):
        return {"a size is given": False}
    slope = (
        make.surface(at.points, rng)
        if shape == "surface"
        else make.cells(at.points, 2, rng)
    )
    added = x["a"] * make.unit(slope)
    found = claims(replace(case, y=y + size * added / rmse(added)))
    return {"a size is given": True, "claimed": found}


@cache
def _voted():
    return sf.fit(DEMO, sf.datasets.load_vote())


def vote_again(level, seed):
    """The README's outcome drawn from its own best rule, with a new or the fitted level."""
    m, rng = _voted(), np.random.default_rng(seed)
    world = World(m._design, m._model, m._analysis.constant)
    if level == "fitted":
        world.components = ()
    design = world.outcome(rng)[0]
    if level == "fitted":
        y = design.working_y + m._analysis.constant.effect
        design = replace(design, y=design.scale.inverse(y) if design.scale else y)
    null = optimise_and_prune(m._model.start(design))
    claim, sample = rejects(null), null.sample
    smooth = with_surfaces(null, assembly.surfaces(sample, sample.terms))
    ours, again = (
        coefs @ design.encoding.to_terms.T
        for coefs in (
            m._estimate.unit_coefs,
            smooth.unit_coefs(smooth.coefs())[np.argsort(sample.order)],
        )
    )
    ours, again = (
        each - each.mean(axis=0) for each in (ours, sample.baseline.scale * again)
    )
    return {
        "claimed": claim,
        "the maps' correlation": np.corrcoef(ours.ravel(), again.ravel())[0, 1],
        "size of the surfaces over the real ones": rmse(again) / rmse(ours),
    }


TABLES = {
    "one rule": {
        name: (claimed, (rivals.one_rule, name), 100)
        for name in [*rivals.RULES, *rivals.OTHER_RULES]
    }
    | {
        "counts with a bend": (claimed, (rivals.bent_counts,), 100),
        "the vote": (claimed, (rivals.vote,), 20),
    },
    "large maps": {
        name: (on_large_map, (name,), 12) for name in [*rivals.RULES, *rivals.OTHER_RULES]
    },
    "vote": {f"{k} level": (vote_again, (k,), 6) for k in ("new", "fitted")},
    "named": {"straight lines": (named, (), 100)},
    "placebo": {kind: (placebo, (kind,), 104) for kind in rivals.PLACEBOS},
    "curves": {name: (curve, (name,), 40) for name in ("bend", "skewed")},
    "bent regimes": {"three": (bent_regimes, (), 40)},
    "detectable": {shape: (detected, (shape,), 42) for shape in ("surface", "step")},
}

if __name__ == "__main__":
    run(import_module("rivals").TABLES, __doc__)  # workers then find its functions by name
