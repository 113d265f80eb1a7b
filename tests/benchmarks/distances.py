"""What coordinates add: trends against mgcv, gaps against GPBoost, and awkward maps.

The trends need R with mgcv. Tune with --first-seed 0.
"""

import argparse
import io
import subprocess
import time

import gpboost
import numpy as np
import pandas as pd
import spatial_scenarios as make
from joblib import Parallel, delayed
from patterns import covered, quietly
from scenarios import print_table

import spatial_fusion as sf

MGCV = """d <- read.csv("stdin")
f <- y ~ s(u, v) + s(u, v, by = a) + s(u, v, by = b)
m <- mgcv::gam(f, data = d, method = "REML")
at <- function(a, b) predict(m, data.frame(u = d$u, v = d$v, a = a, b = b))
write.csv(data.frame(a = at(1, 0), b = at(0, 1)) - c(at(0, 0)), row.names = FALSE)"""


def rmse(errors):
    return np.sqrt(np.mean(np.asarray(errors) ** 2))


def trends(seed):
    case = make.trends(seed)
    table = case.x.assign(y=case.y, u=case.points[:, 0], v=case.points[:, 1]).to_csv()
    peer = subprocess.check_output(["Rscript", "-e", MGCV], input=table, text=True)
    m, theirs = case.fit(), pd.read_csv(io.StringIO(peer)) - case.slopes
    ours = m.params[["a", "b"]] - case.slopes
    return {
        "smooth": m.pattern == "smooth",
        "RMSE over mgcv's": rmse(ours) / rmse(theirs),
        "plane": rmse(ours["a"]) / rmse(theirs["a"]),
        "hill": rmse(ours["b"]) / rmse(theirs["b"]),
        **covered(m, case),
    }


def awkward(name, seed):
    case = getattr(make, name)(seed)
    fits = [case.fit(pattern="smooth", coords=each) for each in (case.points, False)]
    errors = [rmse(m.params["a"] - case.slopes["a"]) for m in fits]
    return {
        "RMSE over the graph's alone": errors[0] / errors[1],
        "gain in score": np.subtract(*(m.evidence["score"]["smooth"] for m in fits)),
        **covered(fits[0], case),
    }


def gaps(side, seed):
    gdf = make.gaps(seed, side)
    seen, hidden, start = gdf[~gdf["hidden"]], gdf[gdf["hidden"]], time.perf_counter()
    found = sf.fit("y ~ x", seen).predict_interval(hidden)
    seconds = time.perf_counter() - start
    (old, x), (new, later) = (
        (each.get_coordinates().to_numpy(), each[["x"]].assign(one=1).to_numpy())
        for each in (seen, hidden)
    )
    options = {"gp_approx": "vecchia", "num_neighbors": 20, "num_parallel_threads": 1}
    peer = gpboost.GPModel(gp_coords=old, cov_function="exponential", **options)
    peer.fit(y=seen["y"].to_numpy(), X=x)
    theirs = peer.predict(gp_coords_pred=new, X_pred=later)["mu"]
    return {
        "RMSE over GPBoost's": rmse(found["predy"] - hidden["y"])
        / rmse(theirs - hidden["y"]),
        "coverage": hidden["y"].between(found["lower"], found["upper"]).mean(),
        "time over GPBoost's": seconds / (time.perf_counter() - start - seconds),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=["trends", "horseshoe", "city", "gaps"])
    parser.add_argument("--first-seed", type=int, default=60_000)
    parser.add_argument("--share", type=float, default=1, help="of the samples to draw")
    parser.add_argument("--side", type=int, default=316, help="of the image with gaps")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    rows = {
        "trends": ((trends,), 20),
        "horseshoe": ((awkward, "horseshoe"), 10),
        "city": ((awkward, "city"), 10),
        "gaps": ((gaps, args.side), 3),
    }
    for name in args.rows:
        task, count = rows[name]
        seeds = range(args.first_seed, args.first_seed + round(count * args.share))
        found = Parallel(args.jobs)(delayed(quietly)(*task, seed) for seed in seeds)
        table = pd.DataFrame(found, dtype=float).agg(["mean", "min", "max"])
        print_table(name, table.reset_index(names="over seeds").to_dict("records"))
