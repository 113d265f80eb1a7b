"""One rule for the whole map, and made-up covariates beside real outcomes."""

from functools import cache

import numpy as np
import pandas as pd
import shapely
from libpysal.weights import Queen
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import softmax
from spatial_scenarios import (
    Problem,
    autoregressive,
    cells,
    noise,
    place,
    real,
    surface,
    unit,
)

import spatial_fusion as sf
from spatial_fusion._data.geography.graph import pattern_of, read_weights
from spatial_fusion.composition import to_helmert

BENDS = [
    lambda a: 5 * np.minimum(np.abs(a), 1.5) / 1.5,
    lambda a: 2.5 * np.tanh(2 * a),
    lambda a: 2 * np.sin(2 * a),
    lambda a: 2.5 * np.maximum(a - 0.3, 0),
    lambda a: 5 * np.exp(-2 * (a - 0.4) ** 2),
]
RULES = ["raw shares", "bend", "bent control", "modifier", "yes or no", "lag", "spillover"]
OTHER_RULES = ["skewed", "threshold", "ratio", "parts by control"]
PLACEBOS = ["independent", "clustered", "skewed", "process", "distance"]
OUTCOMES = ["georgia", "columbus", "baltim", "stl", "tokyo", "sids2", "midwest", "texas"]


def clustered(at, rng):
    return autoregressive(at.graph, 0.9, rng)


def mostly_surface(at, rng):
    return unit(surface(at.points, rng) + 0.5 * rng.normal(size=at.n))


def segregated(at, rng):
    logs = np.column_stack([1.1 * mostly_surface(at, rng) for _ in range(3)])
    return pd.DataFrame(softmax(logs + np.log([0.65, 0.25, 0.1]), axis=1), columns=[*"pqr"])


def place_of(seed):
    return place(("texas", "midwest")[seed % 2])


def one_rule(name, seed, place=place_of):
    """No slope depends on the place."""
    rng, at = np.random.default_rng([seed, sum(map(ord, name))]), place(seed)
    a, b, options = clustered(at, rng), clustered(at, rng), {}
    lag = sparse.diags_array(1 / at.graph.sum(axis=1).clip(1)) @ at.graph
    errors, curve = noise("autocorrelated", at, rng), None
    if name in ("raw shares", "parts by control"):
        options["composition"] = shares = segregated(at, rng)
        mean = 3 * unit(shares.to_numpy() @ rng.normal(size=3)) + a
        mean += (name == "parts by control") * a * unit(shares["q"].to_numpy())
    elif name == "bend":
        curve = BENDS[seed // 2 % len(BENDS)]
        mean = curve(a) + b
    elif name == "skewed":
        a, curve = np.exp(a), lambda a: 2 * np.log(a)
        mean = curve(a) + b
    elif name == "bent control":
        b = unit(0.8 * a + 0.6 * b)
        mean = a + 1.5 * unit(b**2)
    elif name in ("modifier", "yes or no", "threshold"):
        b = mostly_surface(at, rng)
        b = 1.0 * (b > 0) if name == "yes or no" else b
        mean = a + b + 0.6 * a * (np.tanh(4 * b) * 1.5 if name == "threshold" else unit(b))
    elif name == "ratio":
        a, b = np.exp(a / 2), np.exp(b / 2)
        mean = 2 * unit(a / b)
    elif name == "lag":
        spread = sparse.csc_array(sparse.eye_array(at.n) - 0.7 * lag)
        mean, errors = spsolve(spread, a + b + errors), 0
    else:
        mean = a + b + 2 * (lag @ a)
    if name in ("bent control", "modifier", "yes or no", "threshold"):
        options["cols2regi"] = ["a"]
    x = pd.DataFrame({"a": a} if "composition" in options else {"a": a, "b": b})
    return Problem(mean + errors, x, at.graph, options, at.points, extra={"curve": curve})


def bent_counts(seed):
    case, rng = one_rule("bend", seed), np.random.default_rng([seed, 31])
    people = place_of(seed).people
    exposure = 30 * people / np.median(people)
    case.y = rng.poisson(exposure * np.exp(0.2 * (case.y - case.y.mean())))
    case.options |= {"family": "poisson", "exposure": exposure}
    return case


def bent_regimes(seed):
    """A bend in a, and three regimes whose slopes differ by 2.5."""
    case, rng, at = (
        one_rule("bend", seed),
        np.random.default_rng([seed, 37]),
        place_of(seed),
    )
    case.regimes = cells(at.points, 3, rng)
    angles = rng.uniform(0, 2 * np.pi) + 2 * np.pi * case.regimes / 3
    slopes = 2.5 / np.sqrt(3) * np.column_stack([np.cos(angles), np.sin(angles)])
    case.y = case.y + np.sum(case.x.to_numpy() * slopes, axis=1)
    return case


@cache
def _vote():
    gdf = sf.datasets.load_vote()
    w = sf.weights.connect_islands(
        Queen.from_dataframe(gdf, use_index=True, silence_warnings=True),
        gdf,
    )
    return gdf, w


def vote(seed):
    """Least squares on the raw shares and log density, with noise as large as it leaves."""
    (gdf, w), rng = _vote(), np.random.default_rng([seed, 41])
    shares, x = gdf.filter(like="race_"), np.log(gdf[["density"]])
    columns = np.column_stack([shares.div(shares.sum(axis=1), axis=0), x])
    mean = columns @ np.linalg.lstsq(columns, gdf["harris"])[0]
    errors = np.std(gdf["harris"] - mean) * autoregressive(graph_of(w), 0.9, rng)
    y = pd.Series(mean + errors, gdf.index)
    return Problem(y, x, w, {"composition": shares}, gdf.geometry)


def graph_of(w):
    return sparse.csr_array(pattern_of(read_weights(w, None)[0]))


def made_up(kind, seed):
    """A real outcome with three of its covariates, and a column z that has no effect."""
    rng = np.random.default_rng([seed, PLACEBOS.index(kind), 43])
    case = real(OUTCOMES[seed % len(OUTCOMES)])
    x, graph = case.x, graph_of(case.w)
    if "composition" in case.options:
        parts = np.maximum(case.options["composition"].to_numpy(float), 1e-3)
        x = x.assign(**{f"h{k}": each for k, each in enumerate(to_helmert(parts).T[-2:])})
    points = shapely.get_coordinates(shapely.centroid(case.points.array))
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
    gaps = np.linalg.norm(points - points[:, None], axis=2)
    z = {
        "independent": lambda: rng.normal(size=len(x)),
        "clustered": lambda: autoregressive(graph, 0.9, rng),
        "skewed": lambda: np.exp(autoregressive(graph, 0.9, rng)),
        "process": lambda: (
            np.linalg.cholesky(np.exp(-gaps / 0.3) + 1e-6 * np.eye(len(x)))
            @ rng.normal(size=len(x))
        ),
        "distance": lambda: gaps[rng.integers(len(x))],
    }[kind]()
    options = {"cols2regi": ["z"], "missing": "drop"}
    x = x.iloc[:, :3].assign(z=unit(z))
    return Problem(case.y, x, case.w, options, case.points, extra={"points": points})


def planted(truth, seed):
    """The slope of z steps by 1.5 OLS residual deviations, or is a surface as wide."""
    case = made_up(kind := PLACEBOS[seed // len(OUTCOMES) % len(PLACEBOS)], seed)
    rng, points = np.random.default_rng([seed, 47]), case.extra["points"]
    known = case.x.assign(one=1.0, y=case.y).dropna().to_numpy(float)
    left = known[:, -1] - known[:, :-1] @ np.linalg.lstsq(known[:, :-1], known[:, -1])[0]
    case.regimes = cells(points, 2, rng)
    slope = 1.5 * case.regimes if truth == "step" else 0.75 * surface(points, rng)
    case.y, case.extra["kind"] = case.y + left.std() * slope * case.x["z"], kind
    case.options["cols2regi"] = "all"
    return case
