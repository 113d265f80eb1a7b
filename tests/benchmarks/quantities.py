"""Coverage and width of what a fit reports, the further families, and gaps in an image."""

import argparse
import time
import tracemalloc
import warnings
from importlib import import_module

import numpy as np
import pandas as pd
import shapely
from family_outcomes import drawn
from joblib import Parallel, delayed
from libpysal.weights import lat2W
from real_outcomes import read
from rival_scenarios import place_of
from scipy import sparse
from spatial_scenarios import autoregressive, cells, noise, surface

import spatial_fusion as sf

# The deviation of each family's noise in ``drawn``, on the link's scale
FAMILIES = {"negative_binomial": 0.54, "gamma": 0.32, "beta": 0.39, "tweedie": 0.66}


def judged(found, truth, name):
    """Coverage, and what ``summary`` needs for the width over what the errors call for."""
    return {
        f"{name}: coverage": np.mean((found["lower"] <= truth) & (truth <= found["upper"])),
        f"{name}: width": np.mean(((found["upper"] - found["lower"]) / 3.92) ** 2),
        f"{name}: error": np.mean((found["estimate"] - truth) ** 2),
    }


def scenario(seed):
    """``a`` has a pattern, a bend and an interaction, and rises by 0.5 in twelve states."""
    rng, at = np.random.default_rng([seed, 83]), place_of(seed)
    x = pd.DataFrame({name: autoregressive(at.graph, 0.5, rng) for name in "ab"})
    steps, smooth = 2.0 * cells(at.points, 2, rng) - 1, surface(at.points, rng)
    slope = 1 + (0, steps, smooth)[seed % 3]

    def mean(a):
        return slope * a + np.sin(1.5 * a) + 0.4 * a * x["b"] + x["b"]

    m = sf.SpatialFusion(
        mean(x["a"]) + noise("field", at, rng), x, at.graph, coords=at.points
    )
    centres = at.points[rng.choice(at.n, 12, replace=False)]
    state = pd.Series(np.linalg.norm(at.points[:, None] - centres, axis=2).argmin(axis=1))
    new, truth = x.eval("a = a + 0.5"), mean(x["a"] + 0.5) - mean(x["a"])
    people = pd.Series(at.people / at.people.mean())
    totals = m.change(new, by=state, weights=people, total=True)
    return judged(m.change(new, by="row"), truth, "places") | judged(
        totals, (truth * people).groupby(state).sum(), "states"
    )


def strata(seed):
    """Each place's counts are split over eight ages, whose mix differs."""
    rng, at = np.random.default_rng([seed, 89]), place_of(seed)
    unit, age = np.repeat(np.arange(at.n), 8), np.tile(np.arange(8), at.n)
    a, level = rng.normal(size=at.n), 0.2 * noise("field", at, rng)
    rate = 0.002 * np.exp(age / 2 + (0.2 * a + level)[unit] + rng.normal(0, 0.1, len(unit)))
    people = rng.lognormal(6.5, 0.7, len(unit))
    m = sf.SpatialFusion(
        rng.poisson(rate * people),
        pd.DataFrame({"a": a[unit], "age": [f"age {k}" for k in age]}),
        at.graph,
        unit=unit,
        exposure=people,
        family="poisson",
    )
    mix, found = np.bincount(age, people)[age], {}
    for name, weights in {"rate": people, "standardised": mix}.items():
        table = m.rates[[name, f"{name}_lower", f"{name}_upper"]]
        truth = np.bincount(unit, weights * rate) / np.bincount(unit, weights)
        found |= judged(table.set_axis(["estimate", "lower", "upper"], axis=1), truth, name)
    return found


def small_areas(seed):
    """A simulated truth, seen through the sampling errors of Phoenix's incomes."""
    tracts, rng = (
        read("phoenix"),
        np.random.default_rng(seed),
    )
    tracts["se"] = tracts["inc_error"] / 1.645
    tracts = tracts[tracts["se"] > 0].reset_index(drop=True)
    points = shapely.get_coordinates(tracts.representative_point())
    level = surface((points - points.mean(axis=0)) / points.std() / 4, rng)
    tracts["a"] = rng.normal(size=len(tracts))
    size = 1.5 * tracts["se"].median()
    truth = size * (tracts["a"] + level + 0.6 * rng.normal(size=len(tracts)))
    tracts["y"] = truth + tracts["se"] * rng.normal(size=len(tracts))
    plain = {"errors": "independent", "curvature": False, "pattern": "constant"}
    ours, theirs = (
        sf.fit("y ~ a", tracts, outcome_se="se", **each).average(by="row")
        for each in ({}, plain)
    )
    errors = [np.sqrt(np.mean((each["estimate"] - truth) ** 2)) for each in (ours, theirs)]
    return judged(ours, truth, "areas") | {"RMSE over Fay-Herriot's": errors[0] / errors[1]}


def families(seed, side=16):
    """A slope of 0.3 beside a field, and the same with a step of 2.5 noise deviations."""
    rng, w, found = np.random.default_rng([seed, 97]), lat2W(side, side), {}
    points = np.column_stack(np.divmod(np.arange(side**2), side)) / side
    a, field = (autoregressive(sparse.csr_array(w.sparse), rho, rng) for rho in (0.5, 0.9))
    x, linear = pd.DataFrame({"a": a}), 0.3 + 0.3 * a + 0.25 * field
    step, hidden = 2.5 * (cells(points, 2, rng) - 0.5) * a, rng.random(side**2) < 0.1
    for family, deviation in FAMILIES.items():
        options = {"family": family, "coords": points, "missing": "drop"}
        y = pd.Series(drawn(family, linear, rng), dtype=float)
        flat = sf.SpatialFusion(y.mask(hidden), x, w, **options)
        stepped = drawn(family, linear + deviation * step, rng)
        stepping = sf.SpatialFusion(stepped, x, w, **options)
        new, gaps = flat.predict_interval()[hidden], (flat.params["a"] - 0.3).abs()
        found |= {
            f"{family}: false claim": flat.pattern != "constant",
            f"{family}: step found": stepping.pattern == "regimes",
            f"{family}: slope covered": np.mean(gaps <= 1.96 * flat.params_se["a"]),
            f"{family}: new outcomes": y[hidden].between(new["lower"], new["upper"]).mean(),
        }
    return found


def satellite(_):
    cells = read("satellite")
    seen, hidden = (cells[cells["hidden"] == k] for k in (False, True))
    found = sf.fit("temperature ~ 1", seen).predict_interval(hidden)
    error = np.sqrt(np.mean((found["predy"] - hidden["temperature"]) ** 2))
    covered = hidden["temperature"].between(found["lower"], found["upper"]).mean()
    return {"RMSE": error, "over GPBoost's 1.98": error / 1.98, "coverage": covered}


def speed(_):
    """On the US counties, over the time of the fit; and the memory of many draws."""
    counties = sf.datasets.load_copd("us_counties")
    start = time.process_time()
    m = sf.fit('copd ~ shares("inc_*")', counties, missing="drop")
    m.predict()
    times = {"fit": time.process_time() - start}
    new = counties.assign(**{name: 1.1 * counties[name] for name in m.params.columns[:1]})
    for name, ask in {
        "slopes": m.slopes,
        "change": lambda: m.change(new, total=True),
    }.items():
        start = time.process_time()
        ask()
        times[f"{name} over the fit"] = (time.process_time() - start) / times["fit"]
    many = counties.sample(100_000, replace=True, random_state=0).reset_index(drop=True)
    many = many.set_geometry(many.representative_point())
    tracemalloc.start()
    m.draws(many)
    return times | {"GB for the draws": tracemalloc.get_traced_memory()[1] / 1e9}


CASES = {
    scenario: 60,
    strata: 12,
    small_areas: 12,
    families: 50,
    satellite: 1,
    speed: 1,
}


def quietly(case, seed):
    with warnings.catch_warnings(action="ignore", category=sf.SpatialFusionWarning):
        return case(seed)


def summary(rows):
    table = pd.DataFrame(rows, dtype=float)
    for name in [n.removesuffix(": error") for n in table if n.endswith(": error")]:
        errors = table.pop(f"{name}: error").mean()
        table[f"{name}: width"] = np.sqrt(table[f"{name}: width"].mean() / errors)
    return table.mean().round(3)


def main():
    parser, names = (
        argparse.ArgumentParser(description=__doc__),
        {c.__name__: c for c in CASES},
    )
    parser.add_argument("cases", nargs="+", choices=names)
    parser.add_argument("--first-seed", type=int, default=0, help="report from 80,000")
    parser.add_argument("--samples", type=int)
    args = parser.parse_args()
    for case in map(names.get, args.cases):
        seeds = args.first_seed + np.arange(args.samples or CASES[case])
        rows = Parallel(2)(delayed(quietly)(case, int(seed)) for seed in seeds)
        print(f"{case.__name__}\n{summary(rows).to_string()}\n", flush=True)


if __name__ == "__main__":
    import_module("quantities").main()  # workers then find its functions by name
