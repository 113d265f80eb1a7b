"""SpatialFusion's time and memory, as ratios to GWR in the same run, on one thread."""

import argparse
import resource
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import repeat
from multiprocessing import get_context

import numpy as np
import spatial_scenarios as make
import term_scenarios
from mgwr.gwr import GWR, MGWR
from mgwr.sel_bw import Sel_BW
from scenarios import print_table, real_map
from speed import row, timed

import spatial_fusion as sf
from spatial_fusion.composition import replace_zeros, to_helmert


def whole_fit(case):
    seconds, (m, _) = timed(lambda: (m := case.fit(), m.summary))
    known = case.regimes is not None and case.regimes.any()
    return seconds, sf.metrics.rand_index(case.regimes, m.clusters) if known else np.nan


def gwr(case, points):
    z = case.extra.get("z")
    if z is None:
        z = to_helmert(replace_zeros(case.options["composition"]))
    x = np.column_stack([z, case.x.drop(columns=case.options.get("cols2regi", []))])
    y = np.asarray(case.y)[:, None]
    keep = np.isfinite(np.hstack([y, x])).all(axis=1)
    data = (points[keep], y[keep], x[keep])
    return timed(lambda: GWR(*data, Sel_BW(*data, n_jobs=1).search(), n_jobs=1).fit())[0]


def in_turns(work, cases, peer):
    """A shared machine's speed drifts, so each case's peer follows it at once."""
    pairs = [(whole_fit(case)[0], peer(case)) for case in cases]
    return row(work, *zip(*pairs, strict=True))


def against_gwr(work, cases, name):
    return in_turns(work, cases, partial(gwr, points=real_map(name)[1]))


def mgwr(case):
    """On standardised columns, as its authors advise."""
    table = case.x.assign(y=case.y)
    keep = table.notna().all(axis=1).to_numpy()
    table = ((table - table[keep].mean()) / table[keep].std())[keep].to_numpy()
    data = (real_map("texas")[1][keep], table[:, -1:], table[:, :-1])

    def fit():
        (search := Sel_BW(*data, multi=True, n_jobs=1)).search()
        return MGWR(*data, search, n_jobs=1).fit()

    return timed(fit)[0]


def against_mgwr(seed):
    copd, kinds = make.real("texas"), ("regimes", "smooth", "constant", "constant")
    cases = {
        "Texas COPD": [replace(copd, x=copd.x.iloc[:, :4], options={"missing": "drop"})]
        * 3,
        "a step, a surface and two flat": [
            term_scenarios.mix(kinds, seed + 2 * k, lambda _: make.place("texas"))
            for k in range(3)
        ],
    }
    return [in_turns(f"{name}, over MGWR", some, mgwr) for name, some in cases.items()]


def two_threads(work, case):
    other = replace(case, options=case.options | {"n_jobs": 2})
    seconds = [whole_fit(each)[0] for each in (other, case) * 2]
    return row(f"{work}, two threads over one", seconds[::2], seconds[1::2])


def lattice_fit(side, seed):
    whole_fit(make.areal("steps", "plain", 0))
    seconds, rand = whole_fit(make.large(side, "all", seed))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return {"units": side**2, "seconds": seconds, "peak GB": peak, "Rand": rand}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=60_000)
    parser.add_argument("--million", action="store_true", help="adds about an hour")
    args = parser.parse_args()
    seed, sides = args.first_seed, (100, 317, *[1000] * args.million)
    # Before this process grows: a child's peak memory starts at its parent's.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        print_table("Queen lattices", [*pool.map(lattice_fit, sides, repeat(seed))])

    seeds = range(seed - seed % 2, seed + 14, 2)  # even seeds are on Texas
    texas = [
        make.areal(truth, kind, k)
        for truth in ("one", "steps", "smooth")
        for kind, k in zip(make.NOISES, seeds, strict=False)
    ]
    pairs = [(truth, k) for truth in ("one", "steps") for k in range(seed, seed + 6)]
    counts = [
        make.counted(truth, family, 30, k)
        for truth, k in pairs
        for family in ("poisson", "binomial")
    ]
    whole_fit(make.large(33, "all", 0))  # large maps compile routines of their own
    whole_fit(counts[0]), against_gwr("warm", texas[:1], "texas")
    rows = [
        against_gwr("Texas, simulated, over GWR", texas, "texas"),
        against_gwr("Texas COPD, over GWR", [make.real("texas")] * 3, "texas"),
        against_gwr(
            "US counties COPD, over GWR", [make.real("us_counties")] * 3, "us_counties"
        ),
        *against_mgwr(seed),
        two_threads("US counties COPD", make.real("us_counties")),
        two_threads("10,000 units", make.large(100, "all", seed)),
        row(
            "Counts over Gaussian",
            [whole_fit(case)[0] for case in counts],
            [whole_fit(make.areal(truth, "field", k))[0] for truth, k in pairs],
        ),
        row(
            "A panel of 20 years over one of 5",
            *([whole_fit(make.panel("steps", seed, years))[0]] for years in (20, 5)),
        ),
    ]
    print_table("Ratios", rows)
