"""Time and memory, as ratios to GWR and cvxpy in the same run, with one thread each."""

import argparse
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import scenarios
from mgwr.gwr import GWR
from mgwr.sel_bw import Sel_BW
from scenarios import print_table
from threadpoolctl import threadpool_limits

import spatial_fusion as sf

SIDES = (16, 32, 56, 100, 178, 317)  # 256 to 100,489 units


def timed(function, *arguments, **options):
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", sf.SpatialFusionWarning)  # islands and max_iter
        start = time.perf_counter()
        result = function(*arguments, **options)
    return time.perf_counter() - start, result


def gwr(case, points):
    data = (points, case.y[:, None], case.predictors())
    return GWR(*data, Sel_BW(*data, n_jobs=1).search(), n_jobs=1).fit()


def full_fit(case, **options):
    """The fit with its report, and its Rand index."""
    seconds, (m, _) = timed(lambda: (m := case.fit(**options), m.summary))
    return seconds, sf.metrics.rand_index(case.regimes, m.clusters)


def warm_up():
    case = scenarios.shared("states", 1, 0)
    for options in ({}, {"method": "paper", "r": 2}):
        full_fit(case, **options)


def row(work, ours, theirs, rand=np.nan):
    ours, theirs = float(np.mean(ours)), float(np.mean(theirs))
    return {
        "work": work,
        "seconds": ours,
        "against": theirs,
        "ratio": ours / theirs,
        "Rand": float(np.mean(rand)),
    }


def against_gwr(work, cases, points, **options):
    seconds, rand = zip(*(full_fit(case, **options) for case in cases), strict=True)
    return row(work, seconds, [timed(gwr, case, points)[0] for case in cases], rand)


def against_cvxpy(cases):
    ours, theirs, gaps, rand = [], [], [], []
    for case in cases:
        for lam in (0.002, 0.01, 0.05):
            fit = timed(case.fit, method="paper", penalty="lasso", r=2, lam=lam)
            data = (case.y, case.x, case.w)
            peer = timed(sf.reference.solve_lasso, *data, r=2, lam=lam, **case.options)
            ours.append(fit[0])
            theirs.append(peer[0])
            gaps.append(abs(fit[1].objective / peer[1].objective - 1))
            rand.append(sf.metrics.rand_index(case.regimes, fit[1].clusters))
    return row(
        f"One lasso fit over cvxpy (objectives within {max(gaps):.0e})", ours, theirs, rand
    )


def lattice_fit(side, seed):
    warm_up()
    case = scenarios.paper_process(
        scenarios.lattice(side), scenarios.grid_points(side), seed
    )
    seconds, rand = full_fit(case)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9, rand


def scaling(sides, seeds):
    """Each fit has a process of its own, so that the peak memory is its own."""
    rows = []
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for side in sides:
            some = seeds if side < 1000 else seeds[:1]
            seconds, memory, rand = np.transpose(
                list(pool.map(lattice_fit, [side] * 3, some))
            )
            rows.append(
                {
                    "n": side**2,
                    "seconds": seconds.mean(),
                    "peak GB": memory.max(),
                    "Rand": rand.mean(),
                }
            )
    return rows


def two_workers(seed):
    texas = scenarios.shared("texas", 2, seed)
    lattice = scenarios.paper_process(
        scenarios.lattice(178), scenarios.grid_points(178), seed
    )
    m = timed(texas.fit)[1]
    jobs = {
        'r grid, method="paper", Texas': lambda k: texas.fit(method="paper", n_jobs=k),
        "r grid, default method, 31,684 units": lambda k: lattice.fit(n_jobs=k),
        "Bootstrap, 200 draws, Texas": lambda k: m.bootstrap(200, n_jobs=k),
        "Study, default method, Texas": lambda k: sf.simulation.run_study(
            "texas", methods="refined", n_samples=10, n_jobs=k
        ),
    }
    timed(texas.fit, method="paper", n_jobs=2)  # starts the workers
    rows = []
    for work, job in jobs.items():
        two, one = timed(job, 2)[0], timed(job, 1)[0]
        rows.append({"work": work, "one worker": one, "two": two, "speed-up": one / two})
    return rows


def draw(rows, path):
    import matplotlib.pyplot as plt

    n = [row["n"] for row in rows]
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    for ax, key, title in zip(
        axes, ("seconds", "peak GB"), ("Time", "Memory"), strict=True
    ):
        ax.loglog(n, [row[key] for row in rows], "o-", color="#0072B2")
        ax.set(xlabel="units", ylabel=key, title=title)
        ax.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--million", action="store_true", help="also fit 1,000,000 units")
    parser.add_argument("--plot", help="write time and memory against n to this file")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + 3)
    # Before this process grows: a child's peak memory starts at its parent's.
    sizes = scaling(SIDES + (1000,) * args.million, seeds)
    print_table("The default fit on Queen lattices", sizes)
    if args.plot:
        draw(sizes, args.plot)

    warm_up()
    texas = [scenarios.shared("texas", k, seed) for k in (1, 2, 3, 4) for seed in seeds]
    points, (us, us_points) = (
        scenarios.real_map("texas")[1],
        scenarios.real_map("us_counties"),
    )
    gwr(texas[0], points)
    counties = [scenarios.paper_process(us, us_points, seed) for seed in seeds]
    small, large = (next(r for r in sizes if r["n"] == side**2) for side in (100, 317))
    rows = [
        against_gwr("Default fit over GWR, Texas", texas, points),
        against_gwr("Default fit over GWR, US counties", counties, us_points),
        row("100,489 units over 10,000", large["seconds"], small["seconds"], large["Rand"]),
        against_gwr(
            'method="paper", one r, over GWR, Texas', texas, points, method="paper", r=2
        ),
        against_cvxpy(texas[::3]),
    ]
    print_table("Ratios", rows)
    print_table("Seconds with two workers", two_workers(args.first_seed), digits=2)


if __name__ == "__main__":
    main()
