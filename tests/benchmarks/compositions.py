"""Zeros, sampled shares, many parts and ordered parts.

Tune with --first-seed 0.
"""

import time
import tracemalloc
from functools import cache
from importlib import import_module

import cvxpy as cp
import numpy as np
import pandas as pd
from borders import counties
from patterns import run
from real_outcomes import read
from rival_scenarios import place_of
from scipy.special import softmax
from spatial_scenarios import Problem, autoregressive, cells, noise, place

import spatial_fusion as sf
from spatial_fusion.composition import Shares

SMALL = [1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2]  # as shares of the whole


@cache
def with_zeros(name):
    """The data, the formula, the parts, and the decimals of their percentages."""
    if name == "texas":
        data = sf.datasets.load_copd("texas")
        return data, 'copd ~ shares("hh_*")', [*data.filter(like="hh_")], 1
    data, formula = read("lakes"), 'np.log(nitrogen) ~ np.log(depth) + shares("lc_*")'
    return data, formula, [*data.filter(like="lc_")], 2


def zeros(name, _):
    data, formula, parts, decimals = with_zeros(name)

    def score(table, **options):
        m = sf.fit(formula, table, pattern="constant", **options)
        return m._estimate.score

    others = [score(data, zero_replacement=small) for small in SMALL]
    others += [score(data.assign(**data[parts] + 100 * small)) for small in SMALL]
    ours, coarse = (
        sf.fit(formula, table).parts
        for table in (data, data.assign(**data[parts].round(decimals - 1)))
    )
    moves = (coarse["estimate"] - ours["estimate"]).abs() / ours["std_err"]
    return {"score less the best": score(data) - max(others), "largest move": moves.max()}


def sampled(seed):
    rng, at = np.random.default_rng([seed, 131]), place_of(seed)
    logs = np.column_stack([0.5 * autoregressive(at.graph, 0.7, rng) for _ in range(4)])
    shares, slopes = softmax(logs + [0, -0.5, -1, -2.5], axis=1), np.array([-1, -1, 1, 1])
    sizes = np.sqrt(at.people)
    sizes = np.ceil(60 * sizes / np.median(sizes)).astype(int)
    table = Shares(pd.DataFrame(rng.multinomial(sizes, shares)), sample=sizes)
    y = np.log(shares) @ slopes + 0.5 * noise("field", at, rng)
    m = Problem(y, None, at.graph, {"composition": table}, at.points).fit()
    found, errors = m.params.mean().to_numpy(), m.params_se.mean().to_numpy()
    return {
        "slopes over the truth": found @ slopes / 4,
        "the rarest part's": found[3],
        "coverage": np.mean(np.abs(found - slopes) <= 1.96 * errors),
        "claimed": m.pattern != "constant",
    }


def many_parts(count, at, seed, *, steps):
    """Two parts have slopes of 1 and -1, and two of 0.7 and -0.7 may trade places."""
    rng = np.random.default_rng([seed, 137])
    logs, slopes = rng.normal(size=(at.n, count)), np.zeros((at.n, count))
    labels, active = cells(at.points, 2, rng), rng.permutation(count)[:4]
    slopes[:, active] = [1, -1, 0.7, -0.7]
    slopes[:, active[2:]] *= 1 - 2 * steps * labels[:, None]
    y = np.sum(logs * slopes, axis=1) + noise("field", at, rng)
    table = pd.DataFrame(softmax(logs, axis=1)).add_prefix("p")
    case = Problem(y, None, at.graph, {"composition": table}, at.points, labels, slopes)
    case.extra["stepping"] = set(table.columns[active[2:]])
    return case


def squared_error(found, truth):
    return np.sum((np.asarray(found) - truth) ** 2, axis=-1).mean()


def stepping(seed):
    m = (case := many_parts(40, place_of(seed), seed, steps=True)).fit()
    named = set(m._part_patterns.query("varies").index)
    return {
        "regimes": m.pattern == "regimes",
        "both named": named >= case.extra["stepping"],
        "another named": bool(named - case.extra["stepping"]),
        "squared error": squared_error(m.params, case.slopes),
    }


def zero_sum_lasso(logs, y, rng):
    """With the penalty that five-fold cross-validation chooses."""
    slopes, penalty = cp.Variable(logs.shape[1]), cp.Parameter(nonneg=True)
    folds, penalties = rng.permutation(len(y)) % 5, np.geomspace(0.005, 0.5, 12)

    def path(rows, tried):
        x, own = logs[rows] - logs[rows].mean(axis=0), y[rows] - y[rows].mean()
        root, along = np.linalg.qr(x, mode="r"), np.linalg.lstsq(x, own)[0]
        loss = cp.sum_squares(root @ (slopes - along)) / (2 * len(own))
        goal = cp.Minimize(loss + penalty * cp.norm1(slopes))
        problem = cp.Problem(goal, [cp.sum(slopes) == 0])
        for penalty.value in tried:
            problem.solve()
            yield slopes.value

    errors = [
        [np.var(y[folds == k] - logs[folds == k] @ b) for b in path(folds != k, penalties)]
        for k in range(5)
    ]
    return next(path(folds >= 0, [penalties[np.mean(errors, axis=0).argmin()]]))


def flat(seed):
    m = (case := many_parts(40, place_of(seed), seed, steps=False)).fit()
    logs = np.log(case.options["composition"].to_numpy())
    lasso = zero_sum_lasso(logs, case.y, np.random.default_rng(seed))
    return {
        "claimed": m.pattern != "constant",
        "squared error": squared_error(m.params, case.slopes),
        "the lasso's": squared_error(lasso, case.slopes),
    }


def ordered(kind, seed):
    rng, at = np.random.default_rng([seed, 139]), place("texas")
    data, _, parts, _ = with_zeros("texas")
    table, slopes = data[parts].reset_index(drop=True) + 0.3, np.linspace(0.5, -0.5, 10)
    slopes = slopes if kind == "even" else rng.permutation(slopes)
    y = np.log(table) @ slopes + noise("field", at, rng)
    case = Problem(y, None, at.graph, {"pattern": "constant"}, at.points)
    return {
        name: squared_error(
            case.fit(composition=Shares(table, ordered=flag)).params, slopes
        )
        for name, flag in {"ordered": True, "without": False}.items()
    }


def hundred(seed):
    """The CPU time of a fit and its report, and then the memory of another."""
    seconds = {}
    for count in (4, 4, 100):  # the first may compile
        case, start = many_parts(count, counties(), seed, steps=True), time.process_time()
        assert (m := case.fit()).summary
        seconds[count] = time.process_time() - start
    tracemalloc.start()
    assert case.fit().summary
    named = set(m._part_patterns.query("varies").index)
    return {
        "seconds": seconds[100],
        "over four parts'": seconds[100] / seconds[4],
        "GB": tracemalloc.get_traced_memory()[1] / 1e9,
        "just those named": named == case.extra["stepping"] and m.pattern == "regimes",
    }


TABLES = {
    "zeros": {name: (zeros, (name,), 1) for name in ("texas", "lakes")},
    "sampled": {"four parts": (sampled, (), 100)},
    "many": {"two step": (stepping, (), 40), "none steps": (flat, (), 100)},
    "ordered": {kind: (ordered, (kind,), 40) for kind in ("even", "random")},
    "hundred": {"US counties": (hundred, (), 1)},
}

if __name__ == "__main__":
    run(import_module("compositions").TABLES, __doc__)  # workers find its functions by name
