"""The memory that SpatialFusion expects to need, over what a fit adds to its process."""

import argparse
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import psutil
import spatial_scenarios as make
from scenarios import lattice, print_table

import spatial_fusion as sf
from spatial_fusion._inference import budget


def problem(side, terms, years, seed):
    if not terms:
        return make.large(side, "all", seed)
    rng, n = np.random.default_rng(seed), side**2
    time, owner = np.divmod(np.arange(n * years), n)
    x = pd.DataFrame(rng.normal(size=(n * years, terms))).add_prefix("x")
    y = x.sum(axis=1) + x["x0"] * (owner < n / 2) + rng.normal(size=len(x))
    options = {"unit": owner, "time": time} if years > 1 else {}
    return make.Problem(y, x, lattice(side), options)


def measure(side, terms, years, seed):
    warnings.simplefilter("ignore", sf.SpatialFusionWarning)
    problem(10, terms, years, seed).fit()
    case, asked = problem(side, terms, years, seed), []
    budget.require_memory = lambda need, *_: asked.append(need)
    budget._MOST_SPARE = 0  # the estimate is of what a fit needs, without what it may keep
    before = psutil.Process().memory_info().rss
    case.fit()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - before
    return {
        "units": side**2,
        "terms": terms or "shares",
        "periods": years,
        "added MB": peak / 1e6,
        "estimate over it": max(asked) / peak,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=60_000)
    seed = parser.parse_args().first_seed
    cases = [(55, 0, 1), (100, 0, 1), (70, 1, 1), (70, 8, 1), (170, 0, 1)]
    cases += [(40, 2, 6), (80, 3, 3), (30, 4, 10)]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = [pool.submit(measure, *case, seed) for case in cases]
        print_table("Memory", [run.result() for run in runs])
