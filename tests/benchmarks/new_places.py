"""Held-out points as new places, beside the same rows kept in the graph with y missing."""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from scenarios import print_table
from spatial_scenarios import EXAMPLES, example

import spatial_fusion as sf


def held_out(name, seeds):
    gdf, (_, outcome, covariates) = example(name), EXAMPLES[name]
    formula, y, parts = f"{outcome} ~ {' + '.join(covariates.split())}", gdf[outcome], []
    for seed in seeds:
        folds = np.random.default_rng(seed).permutation(len(gdf)) % 5
        for out in (folds == fold for fold in range(5)):
            m = sf.fit(formula, gdf[~out])
            kept = sf.fit(formula, gdf.assign(**{outcome: y.mask(out)}), missing="drop")
            parts.append(m.predict_interval(gdf[out]).assign(y=y, kept=kept.predict()))
    found, start = pd.concat(parts), time.perf_counter()
    many = gdf.sample(10_000, replace=True, random_state=0)
    m.predict_interval(many.assign(geometry=many.translate(0.01, 0.01)))
    new, kept = (np.sqrt(np.mean((found[k] - found["y"]) ** 2)) for k in ("predy", "kept"))
    return {
        "data": name,
        "RMSE over that in the graph": new / kept,
        "coverage": found["y"].between(found["lower"], found["upper"]).mean(),
        "seconds for 10,000": time.perf_counter() - start,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=60_000)
    seed = parser.parse_args().first_seed
    warnings.simplefilter("ignore", sf.ExtrapolationWarning)  # outlying points count too
    print_table(
        "New places",
        [held_out("baltim", range(seed, seed + 4)), held_out("berlin", [seed])],
    )
