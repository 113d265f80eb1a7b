"""How often SpatialFusion says the right thing, with FusionRegimes beside it.

Tune with --first-seed 0. The docs report the default.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import spatial_scenarios as make
from joblib import Parallel, delayed
from mgwr.gwr import GWR
from mgwr.sel_bw import Sel_BW
from scenarios import shared
from spatial_scenarios import NOISES, Problem

import spatial_fusion as sf
from spatial_fusion._data.build import build_design
from spatial_fusion._data.specification import Specification
from spatial_fusion._inference.analysis import Model
from spatial_fusion._inference.tests.slopes import any_varies
from spatial_fusion._model.held import optimise_and_prune
from spatial_fusion._support.messages import Notes
from spatial_fusion.metrics import adjusted_rand_index, match_labels, rand_index


def null_of(case):
    given = Specification(**{"coords": case.points} | case.options)
    design = build_design(case.y, case.x, case.w, given, Notes())
    return optimise_and_prune(Model().start(design))


def claims(case):
    """No claim is made without this test, so the other patterns are not fitted."""
    return rejects(null_of(case))


def rejects(null):
    return any_varies(null, 0).test.p <= 0.05


def mixed(seed):
    return NOISES[seed % len(NOISES)]


def false_claim(truth, kind, weighted, seed):
    case = make.areal(truth, kind or mixed(seed), seed)
    if weighted:
        case.options["sample_weight"] = case.extra["people"]
    return {"claimed": claims(case)}


def fusion_claim(seed):
    old = make.areal("one", mixed(seed), seed).fit(sf.FusionRegimes)
    return {"K > 1": old.nr > 1, "and p <= 0.05": old.nr > 1 and old.regime_test.p <= 0.05}


def mimicked(where, kind, seed):
    return {"claimed": claims(make.smooth_errors(where, kind, seed))}


def covered(m, case):
    errors = (m.params[case.slopes.columns] - case.slopes).abs().to_numpy()
    margin = 1.96 * m.params_se[case.slopes.columns].to_numpy()
    return {"coverage": np.mean(errors <= margin), "width": 2 * margin.mean()}


def recovered(m, case):
    found = m.as_pattern("regimes")
    sure = found.membership.max(axis=1).to_numpy() >= 0.9
    right = match_labels(case.regimes, found.clusters) == case.regimes
    return {
        "varies": m.pattern != "constant",
        "regimes": m.pattern == "regimes",
        "and the true number": m.pattern == "regimes" and m.nr == case.regimes.max() + 1,
        "ARI": adjusted_rand_index(case.regimes, found.clusters),
        "Rand": rand_index(case.regimes, found.clusters),
        "sure": sure.mean(),
        "sure and right": right[sure].mean() if sure.any() else np.nan,
    }


def beside(case):
    old = case.fit(sf.FusionRegimes).clusters
    return {
        "FusionRegimes: ARI": adjusted_rand_index(case.regimes, old),
        "its Rand": rand_index(case.regimes, old),
    }


def steps(seed):
    case = make.areal("steps", mixed(seed), seed)
    m = case.fit()
    return recovered(m, case) | beside(case) | covered(m, case)


def released(name, seed):
    case = shared(name, 1 + seed % 4 * (name == "texas"), seed)
    case = Problem(case.y, case.x, case.w, case.options, regimes=case.regimes)
    return recovered(case.fit(), case) | beside(case)


def local_error(case, varying, truth, multiscale):
    """The squared error of GWR's or MGWR's slopes for the columns ``varying``."""
    fixed = case.x.filter(like="g").to_numpy()
    x = np.hstack([varying, fixed])
    data = (case.points, np.asarray(case.y)[:, None], (x - x.mean(axis=0)) / x.std(axis=0))
    search = Sel_BW(*data, multi=multiscale, n_jobs=1)
    width = search.search(multi_bw_min=[10]) if multiscale else search.search()
    params = search.params if multiscale else GWR(*data, width, n_jobs=1).fit().params
    return np.mean(((params[:, 1:] / x.std(axis=0))[:, : truth.shape[1]] - truth) ** 2)


def slopes_error(m, case, varying, truth, multiscale):
    ours = (
        np.sum((m.params[case.slopes.columns] - case.slopes).to_numpy() ** 2) / truth.size
    )
    found = {"error over GWR's": ours / local_error(case, varying, truth, False)}
    if multiscale:
        found["over MGWR's"] = ours / local_error(case, varying, truth, True)
    return found


def smooth(seed):
    """MGWR takes minutes on the larger maps, so it gets a few samples on Texas."""
    case = make.areal("smooth", mixed(seed), seed)
    m, old = case.fit(), case.fit(sf.FusionRegimes)
    errors = slopes_error(m, case, case.extra["z"], case.extra["z slopes"], seed % 14 == 0)
    return {
        "right pattern": m.pattern == "smooth",
        **covered(m, case),
        "FusionRegimes: K": old.nr,
        **errors,
    }


def constant(seed):
    case = make.areal("one", mixed(seed), seed)
    m = case.fit()
    return {"right pattern": m.pattern == "constant", **covered(m, case)}


def smooth_covariates(truth, seed):
    case = make.smooth_covariates(truth, seed)
    m, old = case.fit(), case.fit(sf.FusionRegimes)
    found = {
        "right pattern": m.pattern == {"patches": "regimes", "surfaces": "smooth"}[truth],
        **covered(m, case),
        "FusionRegimes: K": old.nr,
    }
    if truth == "surfaces":
        found |= slopes_error(
            m, case, case.x.to_numpy(), case.slopes.to_numpy(), multiscale=False
        )
    return found


def faint(seed):
    case = make.areal("faint", mixed(seed), seed)
    return {
        "claimed": claims(case),
        "and p <= 0.05": case.fit(sf.FusionRegimes).regime_test.p <= 0.05,
    }


def one_of_two(truth, seed):
    p = make.one_of_two(truth, mixed(seed), seed).fit().varies["p"]
    return {"the one that varies": p["a"] <= 0.05, "the other": p["b"] <= 0.05}


OTHER_DATA = {
    "Poisson, 3 events": lambda truth, seed: make.counted(truth, "poisson", 3, seed),
    "Poisson, 30 events": lambda truth, seed: make.counted(truth, "poisson", 30, seed),
    "binomial, 30 events": lambda truth, seed: make.counted(truth, "binomial", 30, seed),
    "0 or 1": lambda truth, seed: make.counted(truth, "binomial", None, seed),
    "panel": make.panel,
    "points in tracts": lambda _, seed: make.points_in_tracts(seed),
}


def intervals(m, case):
    table = m.coef_table.set_index("var_names").loc[["_Global_g1", "_Global_g2"]]
    found = {
        "globals covered": np.mean(
            np.abs(table["coefficients"] - case.extra["global"]) <= 1.96 * table["std_err"]
        )
    }
    if "rate" in case.extra:
        rate = case.extra["rate"]
        found["rates covered"] = np.mean(
            (m.rates["rate_lower"] <= rate) & (rate <= m.rates["rate_upper"])
        )
    return found


def other_null(name, seed):
    case = OTHER_DATA[name]("one", seed)
    if seed % 5 > 1:
        return {"claimed": claims(case)}
    m = case.fit()
    return {"claimed": m.pattern != "constant", **intervals(m, case)}


def other_steps(name, seed):
    case = OTHER_DATA[name]("steps", seed)
    m = case.fit()
    return recovered(m, case) | intervals(m, case)


TABLES = {
    "false": {
        f"{kind or 'curved'}{', weighted' * weighted}": (
            false_claim,
            ("one" if kind else "curved", kind, weighted),
            102,
        )
        for weighted in (False, True)
        for kind in [*NOISES, None]
    }
    | {"faint regimes (true claims)": (faint, (), 105)},
    "smooth errors": {
        f"{where}, {kind}": (mimicked, (where, kind), 102)
        for where in ("real maps", "points")
        for kind in make.SMOOTH_ERRORS
    },
    "steps": {"the noises in turn": (steps, (), 42)}
    | {f"released {name}": (released, (name,), 40) for name in ("texas", "lattice")},
    "smooth": {"one": (constant, (), 42), "smooth": (smooth, (), 42)}
    | {
        f"smooth covariates, {k}": (smooth_covariates, (k,), 40)
        for k in ("patches", "surfaces")
    },
    "terms": {truth: (one_of_two, (truth,), 56) for truth in ("steps", "smooth")},
    "other false": {name: (other_null, (name,), 102) for name in OTHER_DATA},
    "FusionRegimes": {"constant slopes": (fusion_claim, (), 105)},
    "other steps": {
        name: (other_steps, (name,), 126)
        for name in OTHER_DATA
        if "event" in name or name == "panel"
    },
}


def quietly(function, *arguments):
    warnings.simplefilter("ignore", sf.SpatialFusionWarning)  # the tables count them
    return function(*arguments)


def run(tables, about):
    """Each row is a function, its first arguments, and the number of seeds to average."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("tables", nargs="*", default=[*tables])
    parser.add_argument("--first-seed", type=int, default=62_000)
    parser.add_argument("--share", type=float, default=1, help="of the samples to draw")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    with Parallel(args.jobs) as workers:
        for title in args.tables:
            for name, (function, given, count) in tables[title].items():
                count = max(round(count * args.share), 1)
                seeds = range(args.first_seed, args.first_seed + count)
                found = workers(delayed(quietly)(function, *given, seed) for seed in seeds)
                means = pd.DataFrame(found).astype(float).mean()
                figures = "; ".join(f"{key} {value:.3f}" for key, value in means.items())
                print(f"{title}, {name} ({count}): {figures}", flush=True)


if __name__ == "__main__":
    run(TABLES, __doc__)
