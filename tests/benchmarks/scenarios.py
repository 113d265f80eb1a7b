"""Simulated problems with known regimes, and an oracle to judge recovery against."""

import os
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from libpysal.weights import Queen
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve
from scipy.special import softmax

import spatial_fusion as sf
from spatial_fusion.composition import replace_zeros, to_helmert

ORACLE_STRENGTHS = (0.4, 0.6, 0.8, 1.0, 1.3, 1.6, 2.0, 2.5)


@dataclass
class Case:
    y: np.ndarray
    x: np.ndarray
    w: sparse.csr_array
    regimes: np.ndarray
    means: np.ndarray | None = None  # the expected y of each unit under each regime
    noise: float = 1.0
    options: dict = field(default_factory=dict)

    def fit(self, **options):
        return sf.FusionRegimes(self.y, self.x, self.w, **self.options, **options)

    def predictors(self):
        """The columns that a peer regresses on."""
        return np.hstack([to_helmert(self.options["composition"], centre=True), self.x])


def from_means(means, regimes, noise, x, w, rng, **options):
    y = means[np.arange(len(regimes)), regimes] + noise * rng.normal(size=len(regimes))
    return Case(y, x, w, regimes, means, noise, options)


def lattice(side, rook=False):
    line = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[1, -1])
    same = sparse.eye_array(side)
    graph = sparse.kron(line, same) + sparse.kron(same, line)
    graph = sparse.csr_array(graph if rook else graph + sparse.kron(line, line))
    graph.eliminate_zeros()
    return graph


@cache
def real_map(name):
    """The Queen graph and the projected centroids."""
    gdf = sf.datasets.load_boundaries(name)
    w = Queen.from_dataframe(gdf, use_index=False, silence_warnings=True)
    centres = gdf.to_crs(5070).centroid
    return sparse.csr_array(w.sparse), np.column_stack([centres.x, centres.y])


def grid_points(side):
    return np.column_stack(np.divmod(np.arange(side * side), side))


def voronoi(points, count, rng):
    centres = points[rng.choice(len(points), count, replace=False)]
    return np.argmin([((points - centre) ** 2).sum(axis=1) for centre in centres], axis=0)


def ragged(w, count, rng):
    """Cells grown from random units along edges of random length."""
    edges = sparse.triu(w, format="csr")
    edges.data = rng.exponential(size=edges.nnz) + 0.05
    sources = rng.choice(w.shape[0], count, replace=False)
    return csgraph.dijkstra(edges, directed=False, indices=sources).argmin(axis=0)


def until_large(draw, count, least):
    while np.bincount(regimes := draw(), minlength=count).min() < least:
        pass
    return regimes


def paper_means(composition, x, count):
    slopes = 1 + 1.5 * (np.arange(count) - (count - 1) / 2) / np.sqrt(2)
    contrast = to_helmert(composition, centre=True).sum(axis=1)
    return np.outer(contrast, slopes) + x.sum(axis=1, keepdims=True)


def shared(name, design, seed):
    data = sf.simulation.simulate(name, design, seed=seed)
    composition, x, regimes = (
        v.to_numpy() for v in (data.composition, data.x, data.regimes)
    )
    means = paper_means(composition, x, regimes.max() + 1)
    w = sparse.csr_array(data.w.sparse)
    return Case(
        data.y.to_numpy(), x, w, regimes, means, 0.1**0.5, {"composition": composition}
    )


def paper_process(w, points, seed, count=4):
    """The paper's process on any map, with each regime in two Voronoi cells."""
    rng = np.random.default_rng([seed, 1])
    n = len(points)
    regimes = until_large(lambda: voronoi(points, 2 * count, rng) % count, count, n // 20)
    composition, x = rng.uniform(size=(n, 3)), rng.uniform(size=(n, 2))
    means = paper_means(composition, x, count)
    return from_means(means, regimes, 0.1**0.5, x, w, rng, composition=composition)


def random_design(kind, seed):
    rng = np.random.default_rng([seed, 2, len(kind)])
    w = (
        real_map("texas")[0]
        if kind == "texas"
        else lattice(*{"queen 20": (20,), "rook 25": (25, True)}[kind])
    )
    n, count, parts = w.shape[0], rng.integers(2, 9), rng.integers(4, 7)
    regimes = until_large(
        lambda: ragged(w, count + rng.integers(3), rng) % count, count, 12
    )
    composition = rng.dirichlet(np.full(parts, rng.uniform(1, 5)), n)
    fitted = to_helmert(composition, centre=True) @ rng.normal(size=(parts - 1, count))
    gaps = ((fitted[:, :, None] - fitted[:, None]) ** 2).mean(axis=0)
    noise = np.sqrt(gaps[np.triu_indices(count, 1)].mean()) / 3
    x, scale = rng.normal(size=(n, 2)), 10 ** rng.uniform(-3, 3)
    means = scale * (fitted + x.sum(axis=1, keepdims=True) + rng.normal(scale=10))
    return from_means(means, regimes, scale * noise, x, w, rng, composition=composition)


def no_composition(shape, noise, seed):
    rng = np.random.default_rng([seed, 3, len(shape)])
    w, points = lattice(25, rook=True), grid_points(25)
    draw = {
        "bands": lambda: points[:, 0] // 5,
        "voronoi": lambda: voronoi(points, 5, rng),
        "ragged": lambda: ragged(w, 5, rng),
    }[shape]
    regimes, x = until_large(draw, 5, 30), rng.uniform(size=(625, 2))
    slopes = np.array([rng.permutation(5) - 2 for _ in range(2)])
    return from_means(x @ slopes, regimes, noise, x, w, rng, constant_regi="many")


def copd_folder():
    if "SPATIAL_FUSION_DATA" not in os.environ:
        raise SystemExit(
            "Set SPATIAL_FUSION_DATA to the folder that holds the COPD tables."
        )
    return Path(os.environ["SPATIAL_FUSION_DATA"])


@cache
def texas_table():
    """The real income shares and populations."""
    table = pd.read_csv(copd_folder() / "texas_counties.csv")
    shares = replace_zeros(table.filter(like="inc_").to_numpy())
    return shares, table["population"].to_numpy()


def one_regime(errors, seed, weighted=False):
    rng = np.random.default_rng([seed, 4])
    w, composition = real_map("texas")[0], texas_table()[0]
    x = rng.uniform(size=(254, 2))
    noise = rng.standard_t(3, 254) if errors == "t(3)" else rng.normal(size=254)
    if errors == "autocorrelated":
        lag = sparse.diags_array(1 / w.sum(axis=1)) @ w
        noise = spsolve(sparse.csc_array(sparse.eye_array(254) - 0.7 * lag), noise)
    y = paper_means(composition, x, 1)[:, 0] + 0.1**0.5 * noise
    weights = texas_table()[1] if weighted else None
    options = {"composition": composition, "sample_weight": weights}
    return Case(y, x, w, np.zeros(254, dtype=int), options=options)


def not_regimes(kind, seed):
    """Texas with slopes that drift from west to east, or with regimes of level alone."""
    rng = np.random.default_rng([seed, 5])
    case = shared("texas", 2, seed)
    contrast = to_helmert(case.options["composition"], centre=True).sum(axis=1)
    east = real_map("texas")[1][:, 0]
    if kind == "gradient":
        signal = 2 * (east - east.min()) / np.ptp(east) * contrast
    else:
        signal = contrast + case.regimes
        case.options["constant_regi"] = "many"
    case.y = signal + case.x.sum(axis=1) + 0.1**0.5 * rng.normal(size=254)
    return case


def oracle_scores(case):
    """The Rand index of mean field at each Potts strength, given the true parameters."""
    evidence = -((case.y[:, None] - case.means) ** 2) / (2 * case.noise**2)
    scores = []
    for strength in ORACLE_STRENGTHS:
        belief = softmax(evidence, axis=1)
        for _ in range(40):
            belief = (belief + softmax(evidence + strength * (case.w @ belief), axis=1)) / 2
        scores.append(sf.metrics.rand_index(case.regimes, belief.argmax(axis=1)))
    return scores


def print_table(title, rows, digits=3):
    """Markdown, ready for the docs."""

    def cell(value):
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:.{digits}f}"
        return str(value)

    lines = [
        list(rows[0]),
        ["---"] * len(rows[0]),
        *(map(cell, row.values()) for row in rows),
    ]
    print(
        f"\n{title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines),
        flush=True,
    )
