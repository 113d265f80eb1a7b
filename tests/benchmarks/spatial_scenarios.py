"""Maps, noises and truths for ``SpatialFusion``, and the real data sets."""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import shapely
from libpysal.weights import KNN, Queen
from scenarios import copd_folder, lattice, real_map, texas_table, until_large, voronoi
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist
from scipy.special import expit, logit

import spatial_fusion as sf
from spatial_fusion._data.geography.graph import pattern
from spatial_fusion._data.geography.neighbours import connected
from spatial_fusion.composition import helmert_basis, to_helmert

NOISES = ["plain", "autocorrelated", "field", "small areas", "patchy", "skewed", "all"]
VARIANTS = ["one intercept", "many intercepts", "no composition"]
TEXAS_COVARIATES = [
    "asian",
    "rural",
    "under18",
    "free_lunch",
    "obesity",
    "premature_mortality",
]


@dataclass
class Problem:
    y: object
    x: object
    w: object
    options: dict
    points: np.ndarray = None
    regimes: np.ndarray = None
    slopes: pd.DataFrame = None  # the true values of some columns of params
    extra: dict = field(default_factory=dict)

    def fit(self, model=None, **options):
        given = {"coords": self.points} if model is None else {}
        given |= self.options | options
        return (model or sf.SpatialFusion)(self.y, self.x, self.w, **given)


@cache
def place(name):
    if name == "texas":
        (graph, points), (shares, people) = real_map("texas"), texas_table()
    else:
        gdf = sf.datasets.load_midwest()
        graph = sparse.csr_array(Queen.from_dataframe(gdf, use_index=False).sparse)
        points = gdf.to_crs(5070).centroid.get_coordinates().to_numpy()
        shares, people = gdf.filter(like="edu_").to_numpy(), gdf["population"].to_numpy()
    shares = np.maximum(shares / shares.sum(axis=1, keepdims=True), 0.01)
    points = (points - points.min(axis=0)) / np.ptp(points, axis=0).max()
    return SimpleNamespace(
        graph=graph, points=points, shares=shares, people=people, n=len(people)
    )


def unit(values):
    return (values - values.mean()) / values.std()


def surface(points, rng):
    """Thirty random cosines, with a few hills across the unit square."""
    waves = rng.normal(scale=5, size=(2, 30))
    return unit(np.cos(points @ waves + rng.uniform(0, 2 * np.pi, 30)).sum(axis=1))


def autoregressive(graph, rho, rng):
    lag = sparse.diags_array(1 / graph.sum(axis=1).clip(1)) @ graph
    n = graph.shape[0]
    return unit(
        spsolve(sparse.csc_array(sparse.eye_array(n) - rho * lag), rng.normal(size=n))
    )


def noise(kind, at, rng):
    normal = rng.normal(size=at.n)
    small = np.sqrt(0.25 + np.minimum(np.median(at.people) / at.people, 16))
    made = {
        "plain": lambda: normal,
        "autocorrelated": lambda: autoregressive(at.graph, 0.8, rng),
        "field": lambda: surface(at.points, rng) + normal,
        "small areas": lambda: small * normal,
        "patchy": lambda: np.exp(surface(at.points, rng) / 2) * normal,
        "skewed": lambda: np.exp(0.7 * normal),
        "all": lambda: (
            autoregressive(at.graph, 0.9, rng) + unit(small * rng.standard_t(5, at.n))
        ),
    }
    return unit(made[kind]())


def cells(points, count, rng):
    """Regimes from six Voronoi cells, none under a third of the mean size."""
    while True:
        labels = rng.permutation(np.arange(6) % count)[voronoi(points, 6, rng)]
        if np.bincount(labels, minlength=count).min() >= len(points) / count / 3:
            return labels


def true_slopes(truth, at, z, rng, gap=2.5):
    """Each unit's coefficients for the columns ``z``, and its regime."""
    values, vectors = np.linalg.eigh(z.T @ z / len(z))
    to_white, p = vectors / np.sqrt(values) @ vectors.T, z.shape[1]
    white, labels = np.zeros((at.n, p)), np.zeros(at.n, dtype=int)
    if truth in ("steps", "faint"):
        count, gap = (3, gap) if truth == "steps" else (2, 0.7)
        corners = helmert_basis(count).T * gap / np.sqrt(2)
        labels = cells(at.points, count, rng)
        white = (corners @ np.linalg.qr(rng.normal(size=(p, count - 1)))[0].T)[labels]
    elif truth == "smooth":
        white = 0.83 * np.column_stack([surface(at.points, rng) for _ in range(p)])
    return (white + rng.normal(size=p) / np.sqrt(p)) @ to_white, labels, z @ to_white


def setting(seed, rng, maps=("texas", "midwest")):
    """Seeds take the maps and the variants in turn."""
    at = place(maps[seed % len(maps)])
    x = pd.DataFrame(
        {"g1": rng.normal(size=at.n), "g2": autoregressive(at.graph, 0.7, rng)}
    )
    return at, VARIANTS[seed // 2 % 3], x


def posed(y, x, shares, slopes, at, variant, **more):
    if variant == "no composition":
        z = pd.DataFrame(to_helmert(shares, centre=True)).add_prefix("z")
        options, x = {"cols2regi": list(z)}, z.join(x)
        slopes = pd.DataFrame(slopes, columns=z.columns)
    else:
        shares = pd.DataFrame(shares).add_prefix("part")
        options = {"composition": shares, "constant_regi": variant.split()[0]}
        slopes = pd.DataFrame(
            slopes @ helmert_basis(shares.shape[1]), columns=shares.columns
        )
    return Problem(y, x, at.graph, options, at.points, slopes=slopes, **more)


def areal(truth, kind, seed):
    rng = np.random.default_rng([seed, NOISES.index(kind), sum(map(ord, truth))])
    at, variant, x = setting(
        seed, rng, ("midwest",) if truth == "faint" else ("texas", "midwest")
    )
    z = to_helmert(at.shares, centre=True)
    slopes, labels, white = true_slopes(truth, at, z, rng)
    signal = (z * slopes).sum(axis=1) + x.sum(axis=1).to_numpy()
    if truth == "curved":
        signal += unit(np.clip(white[:, rng.integers(z.shape[1])], -3, 3) ** 2)
    errors = noise(kind, at, rng)
    extra = {"people": at.people, "signal": signal, "z": z, "z slopes": slopes}
    return posed(
        signal + errors, x, at.shares, slopes, at, variant, regimes=labels, extra=extra
    )


def one_of_two(truth, kind, seed):
    """Two correlated covariates, of which only the first has a varying slope."""
    rng = np.random.default_rng([seed, NOISES.index(kind), 7])
    at, _, x = setting(seed, rng)
    z = to_helmert(at.shares, centre=True)
    x = x.assign(a=unit(z[:, -1]), b=unit(z[:, 0]))
    slope = surface(at.points, rng) if truth == "smooth" else 2.0 * cells(at.points, 2, rng)
    y = x.sum(axis=1) + slope * x["a"] + noise(kind, at, rng)
    return Problem(y, x, at.graph, {"cols2regi": ["a", "b"]}, at.points)


def smooth_covariates(truth, seed, n=1000):
    rng = np.random.default_rng([seed, len(truth)])
    points = rng.random((n, 2))
    root = np.linalg.cholesky(np.exp(-cdist(points, points) / (0.1, 0.3, 1.0)[seed % 3]))
    x = pd.DataFrame(root @ rng.normal(size=(n, 2)), columns=["a", "b"])

    def patches():
        count = rng.integers(4, 7)
        labels = until_large(lambda: voronoi(points, count, rng), count, n / count / 3)
        return rng.permutation(np.linspace(-1.25, 1.25, count))[labels]

    coefs = np.column_stack(
        [patches() if truth == "patches" else surface(points, rng) for _ in range(3)]
    )
    y = coefs[:, 0] + (x * coefs[:, 1:]).sum(axis=1) + 0.1 * rng.normal(size=n)
    w = sparse.csr_array(KNN(points, 6, silence_warnings=True).sparse)
    slopes = pd.DataFrame(coefs[:, 1:], columns=x.columns)
    labels = np.unique(coefs, axis=0, return_inverse=True)[1]
    return Problem(y, x, w, {}, points, labels, slopes)


def counted(truth, family, events, seed):
    """``events`` is what the median county expects; with None, each has one trial."""
    problem, rng = areal(truth, "field", seed), np.random.default_rng([seed, events or 0])
    linear, people = 0.2 * (problem.y - problem.y.mean()), problem.extra["people"]
    size = np.ones(len(people)) if events is None else events * people / np.median(people)
    if family == "poisson":
        rate, exposure = np.exp(linear) / 1000, 1000 * size
        problem.y = rng.poisson(rate * exposure)
    else:
        rate, exposure = (
            expit(logit(0.25) + linear),
            size if events is None else np.ceil(4 * size),
        )
        problem.y = rng.binomial(exposure.astype(int), rate)
    problem.options |= {"family": family, "exposure": exposure}
    problem.extra |= {"rate": rate, "global": 0.2}
    return problem


def panel(truth, seed, years=5):
    rng = np.random.default_rng([seed, 11])
    at, variant, x = setting(seed, rng)
    slopes, labels, _ = true_slopes(truth, at, to_helmert(at.shares, centre=True), rng, 1.2)
    time, owner = np.divmod(np.arange(years * at.n), at.n)
    shares = at.shares[owner] * rng.lognormal(0, 0.1, at.shares[owner].shape)
    shocks = [rng.normal(size=at.n)]
    for _ in range(years - 1):
        shocks.append(0.5 * shocks[-1] + np.sqrt(0.75) * rng.normal(size=at.n))
    x = x.iloc[owner].reset_index(drop=True)
    y = (to_helmert(shares, centre=True) * slopes[owner]).sum(axis=1) + x.sum(axis=1)
    y += (
        noise("field", at, rng)[owner]
        + np.concatenate(shocks)
        + rng.normal(size=years)[time]
    )
    problem = posed(y, x, shares, slopes, at, variant, regimes=labels, extra={"global": 1})
    problem.options |= {"unit": owner, "time": time}
    return problem


def points_in_tracts(seed):
    """Constant slopes; about four points in each county, which carry its shares."""
    rng = np.random.default_rng([seed, 13])
    at, variant, x = setting(seed, rng)
    slopes = true_slopes("one", at, to_helmert(at.shares, centre=True), rng)[0]
    owner = np.repeat(np.arange(at.n), rng.poisson(4, at.n))
    x = x.iloc[owner].reset_index(drop=True).assign(g1=rng.normal(size=len(owner)))
    y = (to_helmert(at.shares[owner], centre=True) * slopes[owner]).sum(axis=1) + x.sum(
        axis=1
    )
    y += noise("field", at, rng)[owner] + rng.normal(size=len(owner))
    problem = posed(y, x, at.shares[owner], slopes, at, variant, extra={"global": 1})
    problem.options["unit"] = owner
    return problem


EXAMPLES = {
    "georgia": ("G_utm.shp", "PctBach", "PctFB PctBlack PctRural"),
    "columbus": ("columbus.shp", "CRIME", "INC HOVAL"),
    "baltim": ("baltim.shp", "PRICE", "NROOM NBATH PATIO FIREPL AC GAR AGE LOTSZ SQFT"),
    "berlin": ("prenzlauer.zip", "log_price", "review_sco accommodat bathrooms"),
    "stl": ("stl_hom.shp", "HR8893", "RDAC90 PE87"),
    "tokyo": ("tokyomet262.shp", "ratio", "OCC_TEC OWNH POP65 UNEMP"),
    "sids2": ("sids2.shp", "SIDR74", "NWR74"),
}
COUNTS = {
    "tokyo": ("db2564", "eb2564"),
    "sids2": ("SID74", "BIR74"),
    "stl": ("HC8893", "PO8893"),
}
REAL = [*EXAMPLES, "midwest", "texas", "us_counties"]


def example(name):
    folder = Path(libpysal.__file__).parent / "examples" / name
    gdf = gpd.read_file(folder / EXAMPLES[name][0])
    if name == "tokyo":
        gdf = gdf.merge(
            pd.read_csv(folder / "Tokyomortality.csv"), left_on="AreaID", right_on="IDnum0"
        )
        gdf["ratio"] = gdf["db2564"] / gdf["eb2564"]
    if name == "berlin":
        gdf["log_price"] = np.log(gdf["price"])
    return gdf.set_crs(4326, allow_override=True) if name in ("stl", "sids2") else gdf


@cache
def real(name, counts=False):
    if name in EXAMPLES:
        gdf, options = example(name), {}
        outcome, covariates = EXAMPLES[name][1], EXAMPLES[name][2].split()
    elif name == "midwest":
        gdf, outcome, covariates = sf.datasets.load_midwest(), "poverty", ["metro"]
        options = {"composition": gdf.filter(like="edu_")}
    else:
        gdf, outcome, covariates = (
            sf.datasets.load_copd(name, copd_folder()),
            "copd",
            TEXAS_COVARIATES,
        )
        if name == "states":
            covariates = ["manufacturing_gdp", "obesity", "arthritis"]
        options = {"composition": gdf.filter(like="inc_")}
    if counts:
        outcome, options = (
            COUNTS[name][0],
            {"family": "poisson", "exposure": gdf[COUNTS[name][1]]},
        )
    if name in ("baltim", "berlin"):
        w = KNN.from_dataframe(gdf, k=8, silence_warnings=True)
    else:
        w = Queen.from_dataframe(gdf, use_index=True, silence_warnings=True)
    w = sf.weights.connect_islands(w, gdf)
    return Problem(
        gdf[outcome],
        gdf[covariates],
        w,
        options | {"missing": "drop"},
        gdf.geometry,
        extra={"gdf": gdf},
    )


SMOOTH_ERRORS = {
    "half independent": lambda d: np.exp(-((d / 0.2) ** 2)) + np.eye(len(d)),
    "exponential": lambda d: np.exp(-d / 0.15) + 1e-6 * np.eye(len(d)),
    "very smooth": lambda d: np.exp(-((d / 0.2) ** 2)) + 0.02 * np.eye(len(d)),
}


def smooth_errors(where, kind, seed):
    """Constant slopes, and errors that are a Gaussian process in the coordinates.

    The maps are libpysal's with their own covariates, or 300 clustered points with the
    distance to a centre and a surface.
    """
    rng = np.random.default_rng([seed, len(kind)])
    if where == "points":
        points = rng.random((15, 2)).repeat(20, axis=0) + 0.05 * rng.normal(size=(300, 2))
        x = pd.DataFrame({"a": np.hypot(*(points - 0.5).T), "b": surface(points, rng)})
        w = sparse.csr_array(KNN(points, 8, silence_warnings=True).sparse)
    else:
        names = [name for name in EXAMPLES if name != "berlin"]
        case = real(names[seed % len(names)])
        points = shapely.get_coordinates(shapely.centroid(case.extra["gdf"].geometry.array))
        points, x, w = points / np.ptp(points, axis=0).max(), case.x, case.w
    root = np.linalg.cholesky(SMOOTH_ERRORS[kind](cdist(points, points)))
    slopes = rng.normal(size=x.shape[1]) / np.sqrt(x.shape[1]) / x.std()
    return Problem(x @ slopes + unit(root @ rng.normal(size=len(x))), x, w, {}, points)


def large(side, kind, seed):
    """Three regimes on a Queen lattice, under one of the noises."""
    rng, n = np.random.default_rng([seed, side]), side * side
    points = np.column_stack(np.divmod(np.arange(n), side)) / side
    shares, people = rng.dirichlet([6, 6, 6, 6], n), rng.lognormal(10, 1.3, n)
    at = SimpleNamespace(graph=lattice(side), points=points, people=people, n=n)
    z, x = to_helmert(shares, centre=True), pd.DataFrame({"g": rng.normal(size=n)})
    slopes, labels, _ = true_slopes("steps", at, z, rng)
    y = (z * slopes).sum(axis=1) + x["g"] + noise(kind, at, rng)
    return posed(y, x, shares, slopes, at, VARIANTS[0], regimes=labels)


def trends(seed, side=25):
    """One slope is a tilted plane and the other a hill, each spanning about 4."""
    rng, n = np.random.default_rng([seed, 17]), side * side
    points = np.column_stack(np.divmod(np.arange(n), side)) / (side - 1)
    angle, top = rng.uniform(0, 2 * np.pi), rng.uniform(0.4, 0.6, 2)
    plane = points @ [np.cos(angle), np.sin(angle)]
    # A dome that falls to the edges, as in MGWR's papers, or a bell that levels off.
    hill = (
        np.prod(1 - ((points - top) / np.maximum(top, 1 - top)) ** 2, axis=1)
        if seed % 2
        else np.exp(-np.sum((points - top) ** 2, axis=1) / (2 * 0.25**2))
    )
    slopes = pd.DataFrame({"a": plane, "b": hill})
    slopes = 1 + 4 * (slopes - slopes.min()) / (slopes.max() - slopes.min())
    x = pd.DataFrame(rng.uniform(size=(n, 2)), columns=["a", "b"])
    y = 3 + (x * slopes).sum(axis=1) + 0.05 * rng.normal(size=n)
    return Problem(y, x, lattice(side), {}, points, slopes=slopes)


def matern_image(side, reach, smoothness, rng):
    """By its spectrum, on a torus three times as wide. ``reach`` is a share of the side."""
    waves = 2 * np.pi * np.fft.fftfreq(3 * side, 1 / side)
    spectrum = (8 * smoothness / reach**2 + waves**2 + waves[:, None] ** 2) ** -(
        smoothness + 1
    )
    white = np.fft.fft2(rng.normal(size=spectrum.shape))
    return (
        np.fft.ifft2(white * np.sqrt(spectrum / spectrum.mean())).real[:side, :side].ravel()
    )


def gaps(seed, side=316):
    """A field with a short and a long range, of which blobs hide a third."""
    rng, n = np.random.default_rng([seed, 19]), side * side
    points = np.column_stack(np.divmod(np.arange(n), side)) / side
    smoothness = (0.5, 1.0, 1.5)[seed % 3]
    level = sum(
        size * matern_image(side, reach, smoothness, rng)
        for size, reach in ((0.6, 0.04), (1, 0.4))
    )
    hidden = np.zeros(n, dtype=bool)
    while hidden.mean() < 1 / 3:
        hidden |= np.hypot(*(points - rng.random(2)).T) < rng.uniform(0.01, 0.1)
    x = rng.normal(size=n)
    table = {"y": level + x + 0.2 * rng.normal(size=n), "x": x, "hidden": hidden}
    return gpd.GeoDataFrame(table, geometry=shapely.points(points))


def horseshoe(seed, side=24):
    """A level and a slope that run round a narrow inlet, and so differ across it."""
    rng = np.random.default_rng([seed, 23])
    row, column = np.divmod(np.arange(side * side), side)
    land = (row != side // 2) | (column < side // 4)
    points = np.column_stack([row, column])[land] / side
    along = unit(np.arctan2(points[:, 0] - 0.5, 0.25 - points[:, 1] / 2))
    slopes, x = (
        pd.DataFrame({"a": 1 + along}),
        pd.DataFrame({"a": rng.normal(size=land.sum())}),
    )
    y = 2 * along + slopes["a"] * x["a"] + rng.normal(size=len(x))
    return Problem(y, x, lattice(side)[land][:, land], {}, points, slopes=slopes)


def city(seed, n=600):
    """Five in six points lie in a hundredth of the width, where the slope has its hills."""
    rng = np.random.default_rng([seed, 29])
    points, inside = rng.random((n, 2)), np.arange(n) < 5 * n // 6
    slopes = pd.DataFrame({"a": 1 + inside * surface(points, rng)})
    x, level = pd.DataFrame({"a": rng.normal(size=n)}), surface(points, rng)
    points[inside] = 0.5 + points[inside] / 100
    y = level + slopes["a"] * x["a"] + rng.normal(size=n)
    w = connected(
        pattern(*KNN(points, 8, silence_warnings=True).sparse.nonzero(), n), points
    )
    return Problem(y, x, w, {}, points, slopes=slopes)
