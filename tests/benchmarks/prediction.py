"""Five-fold held-out error on the real data sets, as geometric means over splits."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scenarios import print_table
from spatial_scenarios import COUNTS, REAL, real

import spatial_fusion as sf

PEERS = ["refined", "OLS", "GM_Error", "ML_Error", "GWR", "GPBoost"]
LARGE = ("berlin", "us_counties")


def held_out(name, counts, models, seed):
    warnings.simplefilter("ignore", sf.SpatialFusionWarning)  # zero shares, mostly
    case = real(name, counts)
    options = {"geometry": case.extra["gdf"], "models": models, "seed": seed}
    table = sf.compare(case.y, case.x, case.w, **case.options, **options)
    return table["cv_deviance" if counts else "cv_rmse"].rename(name)


def over_splits(names, counts, models, seeds, jobs):
    """The two large data sets get one split, as each is measured far more precisely."""
    tasks = [
        (name, seed) for name in names for seed in seeds[: 1 if name in LARGE else None]
    ]
    rows = Parallel(jobs)(
        delayed(held_out)(name, counts, models, seed) for name, seed in tasks
    )
    return np.exp(np.log(pd.DataFrame(rows)).groupby(level=0, sort=False).mean())


def report(title, table, base):
    relative = table.div(table[base], axis=0).drop(columns=base)
    ours = table.rdiv(table["SpatialFusion"], axis=0).drop(columns="SpatialFusion")
    relative.loc["SpatialFusion over it"] = np.exp(np.log(ours).mean())
    print_table(
        f"{title} over {base}'s", relative.reset_index(names="data").to_dict("records")
    )
    print(f"SpatialFusion over {base}: {np.exp(np.log(ours[base]).mean()):.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=60_000)
    parser.add_argument("--splits", type=int, default=4)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.splits)
    models = ["SpatialFusion", "GLM", "GWR"]
    report("Deviance", over_splits(COUNTS, True, models, seeds, args.jobs), "GLM")
    report(
        "RMSE", over_splits(REAL, False, ["SpatialFusion", *PEERS], seeds, args.jobs), "OLS"
    )
