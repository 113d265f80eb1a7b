"""Recovery of regimes, size and power of the test, and coverage of the bootstrap.

Seeds below 1,000 are for tuning. The docs report those from 1,000 on.
"""

import argparse
import warnings
from functools import partial
from itertools import product

import numpy as np
import scenarios
from joblib import Parallel, delayed
from scenarios import print_table

import spatial_fusion as sf


def quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sf.SpatialFusionWarning)  # counted in the tables
        return function(*arguments)


def over_seeds(function, makers, args, samples):
    """An array of designs x seeds x measures."""
    seeds = range(args.first_seed, args.first_seed + (args.samples or samples))
    tasks = (delayed(quietly)(function, make, seed) for make in makers for seed in seeds)
    return np.reshape(Parallel(args.jobs)(tasks), (len(makers), len(seeds), -1))


def score(make, seed):
    case = make(seed)
    m = case.fit()
    return [
        sf.metrics.rand_index(case.regimes, m.clusters),
        sf.metrics.adjusted_rand_index(case.regimes, m.clusters),
        m.nr,
        case.regimes.max() + 1,
        m.regime_test.p <= 0.05,
        *([] if case.means is None else scenarios.oracle_scores(case)),
    ]


def shared_designs(name):
    return [
        partial(scenarios.shared, name, k)
        for k in ([1] if name == "lattice" else [1, 2, 3, 4])
    ]


def recovery_row(label, scores):
    means = scores.mean(axis=(0, 1))
    return {
        "designs": label,
        "Rand": means[0],
        "s.e.": np.sqrt(scores[..., 0].var(axis=1, ddof=1).mean() / scores[..., 0].size),
        "oracle": scores[..., 5:].mean(axis=1).max(axis=1).mean(),
        "adjusted Rand": means[1],
        "K found": means[2],
        "true K": means[3],
        "test rejects": means[4],
    }


def recovery(args):
    groups = {name: shared_designs(name) for name in ("states", "texas", "lattice")}
    groups["random"] = [
        partial(scenarios.random_design, k) for k in ("texas", "queen 20", "rook 25")
    ]
    for noise in (0.1, 0.2, 0.3):
        groups[f"no composition, noise {noise}"] = [
            partial(scenarios.no_composition, shape, noise)
            for shape in ("bands", "voronoi", "ragged")
        ]
    rows = [recovery_row(k, over_seeds(score, v, args, 50)) for k, v in groups.items()]
    print_table("Recovery by the default method", rows)


def claims_row(label, scores):
    count, rejected = scores[0, :, 2], scores[0, :, 4] > 0
    return {
        "data": label,
        "mean K": count.mean(),
        "K > 1": np.mean(count > 1),
        "p <= 0.05": rejected.mean(),
        "both": np.mean(rejected & (count > 1)),
    }


def size(args):
    rows = []
    for weighted, errors in product((False, True), ("normal", "t(3)", "autocorrelated")):
        make = partial(scenarios.one_regime, errors, weighted=weighted)
        label = errors + ", population weights" * weighted
        rows.append(claims_row(label, over_seeds(score, [make], args, 200)))
    print_table("One true regime", rows)


def other_truths(args):
    rows = []
    for kind in ("gradient", "level"):
        scores = over_seeds(score, [partial(scenarios.not_regimes, kind)], args, 60)
        rand = scores[0, :, 0].mean() if kind == "level" else np.nan
        rows.append({**claims_row(kind, scores), "Rand": rand})
    print_table("Variation that is not regimes of slope", rows)


def cover(design, seed, name, draws):
    data = sf.simulation.simulate(name, design, seed=seed)
    m = sf.FusionRegimes(data.y, data.x, data.w, composition=data.composition, seed=seed)
    boot = m.bootstrap(draws)
    shared = boot.global_intervals.loc[data.x.columns]
    errors = m.coef_table["std_err"].to_numpy()[: m.regime_params.size].reshape(m.nr, -1)
    return [
        ((boot.lower <= data.params) & (data.params <= boot.upper)).mean(axis=None),
        (boot.upper - boot.lower).mean(axis=None),
        (boot.upper - boot.lower).median(axis=None),
        ((m.params - data.params).abs() <= 1.96 * errors[m.clusters]).mean(axis=None),
        2 * 1.96 * errors[m.clusters].mean(),
        ((shared["lower"] <= 1) & (shared["upper"] >= 1)).mean(),
    ]


def coverage(args):
    names = ["coverage", "mean width", "median width", "given regimes: coverage"]
    names += ["given regimes: width", "globals: coverage"]
    for name in ("texas", "states"):
        measure = partial(cover, name=name, draws=args.draws)
        scores = over_seeds(measure, [1, 2, 3, 4], args, 20).mean(axis=1)
        labelled = [*zip("1234", scores, strict=True), ("mean", scores.mean(axis=0))]
        rows = [{"design": k, **dict(zip(names, row, strict=True))} for k, row in labelled]
        print_table(f"95% intervals from {args.draws} draws, {name}", rows)


if __name__ == "__main__":
    tables = {f.__name__: f for f in (recovery, size, other_truths, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=tables)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument(
        "--samples", type=int, help="for each design, in place of the defaults"
    )
    parser.add_argument("--draws", type=int, default=99, help="of each bootstrap")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    for name in args.only:
        tables[name](args)
