"""What the public interface returns on a few fixed problems, as plain numbers and text.

``python tests/released.py FOLDER`` stores it, with pickles. Do that once for a release,
and never over an earlier release's folder.
"""

import gzip
import json
import pickle
import re
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import Queen
from support import allowing, arguments, toy, with_value

import spatial_fusion as sf

ATTRIBUTES = """clusters params regime_params global_params coef_table output regime_test
    used path r lam objective converged bic betas std_err t_stat name_x u predy n k regimes
    nr kr kf utu sig2 sig2n r2 ar2 f_stat jarque_bera breusch_pagan moran_res lm_error
    lm_lag rlm_error rlm_lag lm_sarma membership vm title"""

CHANGED = ("plot_params/scheme",)  # defaults, each with its upgrade step in the changelog


def plain(value):
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        columns = {str(name): plain(value[name].tolist()) for name in value}
        return {"index": list(map(str, value.index)), **columns}
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return float(f"{value:.10g}") if isinstance(value, float) else value


def assert_holds(found, expected, where=""):
    """``found`` may have gained names, and must have lost or changed none."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            if not f"{where}/{name}".endswith(CHANGED):
                assert_holds(found[name], value, f"{where}/{name}")
    elif isinstance(expected, list):
        for a, b in zip(found, expected, strict=True):
            assert_holds(a, b, where)
    elif isinstance(expected, float):
        floor = 1e-6 if where.endswith("/u") else 1e-7  # a small gap between large numbers
        assert found == pytest.approx(expected, rel=1e-5, abs=floor, nan_ok=True), where
    else:
        assert found == expected, where


def of_model(m):
    found = {name: getattr(m, name) for name in ATTRIBUTES.split()}
    return plain({**found, "frame": m.to_frame(), "chow": m.chow.joint})


def awkward():
    """Intervals and dates among the labels, which pandas stores in its own classes."""
    data = toy(noise=0.5)
    days = pd.date_range("2020-01-01", periods=64, name="day")
    x = data.x.assign(band=pd.cut(np.arange(64) % 7, 2)).set_axis(days)
    return sf.FusionRegimes(
        with_value(data.y, [4], np.nan).set_axis(days),
        x,
        data.w.sparse,
        composition=data.composition.set_axis(days),
        sample_weight=np.linspace(1, 2, 64),
        missing="drop",
    )


def refined():
    data = sf.simulation.simulate("texas", 3, seed=5)
    m = sf.FusionRegimes(**arguments(data))
    return {
        **of_model(m),
        "likelihood": [m.logll, m.aic, m.schwarz],
        "predict": m.predict(data.x + 1, at=data.x.index),
        "substitution": m.substitution_effect("part1", "part2"),
    }


def paper():
    data = toy(noise=0.05)
    return of_model(sf.FusionRegimes(**arguments(data), method="paper", r=2, lam=0.3))


def covariates():
    data = toy(side=12, noise=0.3)
    x = data.x.assign(block=pd.Categorical(np.arange(144) % 18))
    return of_model(sf.FusionRegimes(**arguments(data, x=x), cols2regi=["a"]))


def reruns():
    m = sf.FusionRegimes(**arguments(toy(noise=0.5)))
    return {"bootstrap": vars(m.bootstrap(5)), "sensitivity": vars(m.sensitivity([1, 4]))}


def comparison():
    data = toy(side=10)
    table = sf.compare(
        **arguments(data),
        geometry=data.geometry,
        regions=data.regimes,
        models=["refined", "OLS", "OLS_Regimes", "Skater", "GWR"],
        folds=2,
    )
    return table.drop(columns="seconds")


def command():
    """The lines of figures in the report that its demo printed."""
    gdf = sf.datasets.load_midwest()
    fit = partial(
        sf.FusionRegimes,
        gdf["poverty"],
        gdf[["metro"]],
        Queen.from_dataframe(gdf, use_index=True),
        composition=gdf.filter(like="edu_"),
        name_w="Queen",
        name_ds="Midwest",
    )
    # Noise explains these regimes, so they now take the changelog's upgrade step.
    best = fit().path.nsmallest(1, "criterion").squeeze()
    m = fit(lam=best["lam"], r=best["r"])
    return [line for line in m.summary.splitlines() if re.search(r"  -?\d", line)]


CASES = {
    "refined": refined,
    "paper": paper,
    "covariates": covariates,
    "awkward": lambda: of_model(awkward()),
    "reruns": reruns,
    "comparison": comparison,
    "command": command,
}


def result(name):
    with allowing(sf.SpatialFusionWarning):
        return plain(CASES[name]())


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    text = json.dumps({name: result(name) for name in CASES})
    (folder / "results.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
    m = sf.FusionRegimes(**arguments(toy(noise=0.5)))
    stored = {
        "fit": awkward(),
        "bootstrap": m.bootstrap(5),
        "sensitivity": m.sensitivity([1, 4]),
        "pieces": (m.regime_test, m.chow, m.path_point(0), m.summary),
    }
    for name, value in stored.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
