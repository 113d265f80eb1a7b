"""Each feature's work, and its time under whichever package is first on the path.

It uses only public names, so that it runs under any revision. A case takes a number of
units, makes what it needs, and returns the work to be timed.
"""

import json
import multiprocessing
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import geopandas as gpd
import matplotlib
import numpy as np
import pandas as pd
import shapely
from libpysal.weights import lat2W
from scipy.ndimage import gaussian_filter
from scipy.special import expit
from threadpoolctl import threadpool_limits

import spatial_fusion as sf

SEED = int(os.environ.get("SEED", 0))
STEPS = "y ~ a + b"


def lattice(units, periods=1, columns=2):
    """The slope of ``a`` steps in ``y`` and ``count``, and none does in ``flat``."""
    rng, side = np.random.default_rng([SEED, units]), round(units**0.5)
    time, unit = np.divmod(np.arange(periods * side**2), side**2)
    north, east = np.divmod(unit, side)

    def fields(count, width=side / 12):
        found = gaussian_filter(rng.normal(size=(count, side, side)), (0, width, width))
        return (found / found.std()).ravel()

    names = ["a", "b", *(f"x{k}" for k in range(2, columns))]
    x = pd.DataFrame({n: 0.5 * fields(periods) + rng.normal(size=len(unit)) for n in names})
    shares = pd.DataFrame(rng.dirichlet([4] * 4, len(unit))).add_prefix("p")
    flat = x.sum(axis=1) + 0.7 * fields(1)[unit] + 0.7 * rng.normal(size=len(unit))
    flat += 0.5 * fields(periods) * (periods > 1)
    y = flat + 1.5 * (east + north / 2 > 0.7 * side) * x["a"]
    table = x.join(shares).assign(
        flat=flat,
        y=y,
        mixed=y + np.log(shares["p0"] / shares["p1"]),
        count=rng.poisson(20 * np.exp(y / 5)),
        share=rng.beta(30 * expit(y / 4), 30 * expit(-y / 4)),
        positive=np.exp(flat / 3),
        n=rng.integers(50, 500, len(unit)),
        state=4 * (4 * north // side) + 4 * east // side,
        unit=unit,
        time=time,
    )
    return gpd.GeoDataFrame(
        table, geometry=shapely.box(east, north, east + 1, north + 1), crs=3857
    )


def fitting(formula, units, periods=1, columns=2, **options):
    data = lattice(units, periods, columns)
    options |= {"unit": "unit", "time": "time"} if periods > 1 else {}
    return lambda: sf.fit(formula, data, **options).summary


def thirty_terms(outcome, units):
    terms = " + ".join(f"x{k}" for k in range(2, 30))
    return fitting(f"{outcome} ~ a + b + {terms}", units, columns=30)


def with_arrays(model, units):
    data, side = lattice(units), round(units**0.5)
    w, more = lat2W(side, side, rook=False), {"coords": data.geometry} if model else {}
    kind = sf.SpatialFusion if model else sf.FusionRegimes
    return lambda: kind(data["y"], data[["a", "b"]], w, **more).summary


def after_fit(ask, units, repeats=1):
    """With ``repeats``, all but the first call are timed."""
    m = sf.fit(STEPS, data := lattice(units))
    assert m.summary
    if repeats > 1:
        ask(m, data)
    return lambda: [ask(m, data) for _ in range(max(repeats - 1, 1))]


def one_point(m, data):
    return m.predict_interval(data[:1].set_geometry(data.centroid[:1].translate(0.2, 0.1)))


def command(units, *, cold=False):
    folder = Path(tempfile.mkdtemp())
    lattice(units).to_parquet(file := folder / "data.parquet")
    start = "import sys; from spatial_fusion._cli.main import main; sys.exit(main())"
    arguments = ["-c", start, "fit", file, STEPS, "--out", folder / "out"]
    if cold:
        code = "import geopandas as g, spatial_fusion as sf, sys"
        arguments = ["-c", f"{code}; sf.fit({STEPS!r}, g.read_parquet(sys.argv[1]))", file]
    env = os.environ | ({"NUMBA_CACHE_DIR": str(folder)} if cold else {})
    return partial(
        subprocess.run, [sys.executable, *arguments], env=env, cwd=folder, check=True,
        capture_output=True,
    )  # fmt: skip


def detailed(web, units):
    """The shapes have a million vertices between them. The work returns its megabytes."""
    data = lattice(units)
    fine = shapely.segmentize(data.geometry.array, 4 * units / 1e6)
    wavy = shapely.transform(fine, lambda xy: 1000 * (xy + 0.02 * np.sin(9 * xy[:, ::-1])))
    m = sf.fit(STEPS, data.set_geometry(gpd.GeoSeries(wavy, crs=3857)))
    file = Path(tempfile.mkdtemp(), "page.html")
    assert m.summary

    def work():
        m.explore().save(file) if web else m.to_html(file)
        return file.stat().st_size / 1e6

    return work


def four_fits(threads, units):
    fits = [fitting(STEPS, units)] * 4

    def work():
        with threadpool_limits(2), ThreadPoolExecutor(threads) as pool:
            return [*pool.map(lambda fit: fit(), fits)]

    return work


def asking(ask, **options):
    return partial(after_fit, ask, **options)


SHARES = 'mixed ~ a + b + shares("p?"{})'
CASES = {
    "fit, constant slopes": partial(fitting, "flat ~ a + b"),
    "fit, a step": partial(fitting, STEPS),
    "pattern=constant": partial(fitting, STEPS, pattern="constant"),
    "a log scale": partial(fitting, "positive ~ a + b"),
    "counts": partial(fitting, "count ~ a + b", family="poisson"),
    "beta": partial(fitting, "share ~ a + b", family="beta"),
    "a spatial lag": partial(fitting, "flat ~ a + spillover(b)", spatial_lag=True),
    "random slopes": partial(fitting, "y ~ b + (a | state)"),
    "regimes_of": partial(fitting, STEPS, regimes_of="state"),
    "shares": partial(fitting, SHARES.format("")),
    "sampled shares": partial(fitting, SHARES.format(", sample=n")),
    "a panel of 5": partial(fitting, STEPS, periods=5),
    "SpatialFusion": partial(with_arrays, True),
    "FusionRegimes": partial(with_arrays, False),
    "the command": command,
    "slopes": asking(lambda m, _: m.slopes()),
    "change": asking(lambda m, data: m.change(data.eval("a = a + 1"), by="state")),
    "draws": asking(lambda m, _: m.draws()),
    "effect": asking(lambda m, _: m.effect("a")),
    "baselines": asking(lambda m, _: m.baselines),
    "new places": asking(lambda m, d: m.predict_interval(d.set_geometry(d.centroid))),
    "plot": asking(lambda m, _: m.plot().figure.canvas.draw()),
    "pickle": asking(lambda m, _: pickle.loads(pickle.dumps(m))),
    "10 draws of the bootstrap": asking(lambda m, _: m.bootstrap(10)),
}
# Cases that were once the slowest, each with its number of units.
HARDEST = {
    "30 terms, none varying": (partial(thirty_terms, "flat"), 256),
    "30 terms, one varying": (partial(thirty_terms, "y"), 256),
    "a panel of 5": (CASES["a panel of 5"], 2500),
    "a panel of 50": (partial(fitting, STEPS, periods=50), 2500),
    "the first fit": (partial(command, cold=True), 256),
    "one row, ten times": (asking(one_point, repeats=11), 2500),
    "40 draws of the bootstrap": (asking(lambda m, _: m.bootstrap(40)), 2500),
    "the command": (command, 256),
    "a detailed page": (partial(detailed, False), 256),
    "a detailed web map": (partial(detailed, True), 256),
    "four fits in turn": (partial(four_fits, 1), 256),
    "four fits in threads": (partial(four_fits, 4), 256),
    "100,000 units": (CASES["fit, a step"], 100_000),
}


def usage():
    both = [resource.getrusage(w) for w in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    return sum(u.ru_utime + u.ru_stime for u in both), max(u.ru_maxrss for u in both) / 1e6


def measure(name, units):
    work = (CASES[name] if name in CASES else HARDEST[name][0])(units)
    start, found = usage()[0], work()
    size = {"MB": found} if isinstance(found, float) else {}
    return {"seconds": usage()[0] - start, "GB": usage()[1], **size}


def warm_up():
    """Compile or load every kernel, and import what the pictures need."""
    matplotlib.use("Agg")
    warnings.simplefilter("ignore", sf.SpatialFusionWarning)
    one_point(m := sf.fit(STEPS, data := lattice(100)), data)
    sf.FusionRegimes(data["y"], data[["a", "b"]], m.w)
    m.plot().figure.canvas.draw()
    assert fitting(STEPS, 36, periods=3)()


if __name__ == "__main__":
    warm_up()
    # Each case has a process of its own, for its peak memory.
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        print(json.dumps(pool.starmap(measure, json.loads(sys.argv[1]), chunksize=1)))
