"""Fit the scorecard's samples with whichever package is first on the path.

It uses only public names, so that it runs under any revision.
"""

import json
import pickle
import sys
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import spatial_fusion as sf
from spatial_fusion.metrics import adjusted_rand_index


@cache
def compile_kernels():
    data = sf.simulation.simulate("texas", 1, seed=1)
    counts = np.random.default_rng(0).poisson(np.exp(data.y / data.y.std()))
    points = np.random.default_rng(0).random((len(counts), 2))
    given = {"composition": data.composition}
    for y, more in ((data.y, {}), (counts, {"family": "poisson"})):
        sf.SpatialFusion(
            y, data.x, data.w, coords=points, align="position", **given, **more
        )


def verdicts(m, case):
    truth, regimes, stepping = case["truth"], case["regimes"], m.patterns["CONSTANT"]
    if truth == "constant":
        return {
            "false claim": m.pattern != "constant",
            "false level": stepping == "regimes",
        }
    if truth == "level":
        return {
            "false claim": m.pattern != "constant",
            "power": stepping == "regimes",
            "adjusted Rand": adjusted_rand_index(regimes, m.term_clusters["CONSTANT"]),
        }
    found = {"power": m.pattern != "constant", "right pattern": m.pattern == truth}
    if truth == "regimes":
        found["adjusted Rand"] = adjusted_rand_index(regimes, m.clusters)
    if truth == "mixed":
        kinds, ours = case["patterns"], m.patterns[case["patterns"].index]
        rands = [
            adjusted_rand_index(case["slopes"][term] > 1, m.term_clusters[term])
            for term in kinds.index[kinds == "regimes"]
        ]
        found["right pattern"] = np.mean((ours == kinds)[kinds != "constant"])
        found["false claim"] = any(ours[kinds == "constant"] != "constant")
        found["adjusted Rand"] = np.mean(rands)
    return found


def measures(case):
    start = time.process_time()
    m = sf.SpatialFusion(**case["arguments"])
    assert m.summary
    found = {"CPU time": time.process_time() - start}
    found |= verdicts(m, case) if case["truth"] else {}
    if (slopes := case["slopes"]) is not None:
        errors = m.params[slopes.columns].to_numpy() - slopes.to_numpy()
        margins = 1.96 * m.params_se[slopes.columns].to_numpy()
        found["slopes' coverage"] = np.mean(np.abs(errors) <= margins)
        found["slopes' error"] = np.sqrt(np.mean(errors**2))
    rows = m.predict_interval().assign(y=case["held out"].to_numpy()).dropna()
    found["held-out coverage"] = rows["y"].between(rows["lower"], rows["upper"]).mean()
    found["held-out error"] = np.sqrt(np.mean((rows["y"] - rows["predy"]) ** 2))
    return found


def fit_one(file, results):
    warnings.simplefilter("ignore", sf.SpatialFusionWarning)
    compile_kernels()
    found = {k: float(v) for k, v in measures(pickle.loads(file.read_bytes())).items()}
    (results / f"{file.name}.json").write_text(json.dumps(found))


if __name__ == "__main__":
    from scorecard_fits import fit_one  # noqa: F811 - by name, so that workers import it

    samples, results, jobs = sys.argv[1:]
    largest_first = sorted(Path(samples).iterdir(), key=lambda file: -file.stat().st_size)
    Parallel(int(jobs))(delayed(fit_one)(file, Path(results)) for file in largest_first)
