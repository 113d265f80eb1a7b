"""Five-fold held-out error on the two real cases, averaged over splits into folds.

Seeds below 1,000 are for tuning. The docs report those from 1,000 on.
"""

import argparse
import warnings

import pandas as pd
from libpysal.weights import Queen
from scenarios import copd_folder, print_table

import spatial_fusion as sf

TEXAS_COVARIATES = [
    "asian",
    "rural",
    "under18",
    "free_lunch",
    "obesity",
    "premature_mortality",
]
MODELS = ["refined", "OLS", "GM_Error", "ML_Error", "GWR"]


def held_out(gdf, outcome, covariates, parts, seeds, jobs):
    w = Queen.from_dataframe(gdf, use_index=True)
    errors = [
        sf.compare(
            gdf[outcome],
            gdf[covariates],
            w,
            composition=gdf.filter(like=parts),
            geometry=gdf,
            constant_regi="many",
            missing="drop",
            models=MODELS,
            seed=seed,
            n_jobs=jobs,
        )["cv_rmse"]
        for seed in seeds
    ]
    table = pd.DataFrame(errors)
    over_ols, over_gwr = (table["refined"] / table[peer] for peer in ("OLS", "GWR"))
    return {
        **table.mean(skipna=False),
        "over OLS": over_ols.mean(),
        "worst over OLS": over_ols.max(),
        "over GWR": over_gwr.mean(),
        "worst over GWR": over_gwr.max(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--splits", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    warnings.simplefilter("ignore", sf.ZeroShareWarning)  # Loving County, which is dropped
    texas = sf.datasets.load_copd("texas", copd_folder())
    cases = {
        "Texas COPD": (texas, "copd", TEXAS_COVARIATES, "inc_"),
        "Midwest poverty": (sf.datasets.load_midwest(), "poverty", ["metro"], "edu_"),
    }
    seeds = range(args.first_seed, args.first_seed + args.splits)
    rows = [{"data": k, **held_out(*case, seeds, args.jobs)} for k, case in cases.items()]
    print_table("Held-out RMSE", rows)
