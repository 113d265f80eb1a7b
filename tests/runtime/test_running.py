"""Workers, memory limits, progress bars and interruption."""

import io
import signal
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W
from scipy import sparse
from support import ROOT, arguments, fit, python, toy
from threadpoolctl import threadpool_info, threadpool_limits

import spatial_fusion as sf
from spatial_fusion._support import running
from spatial_fusion._support.memory import group_headroom


def parallel_work(n_jobs):
    data = toy(noise=0.7)
    m = fit(data, n_jobs=n_jobs)
    return [
        m.path,
        m.membership,
        fit(data, method="paper", r=[1, 2], max_iter=50, n_jobs=n_jobs).path,
        m.bootstrap(4).lower,
        m.sensitivity([1, 2]).table,
        fit(data, sf.SpatialFusion, n_jobs=n_jobs).bootstrap(2).lower,
        sf.compare(**arguments(data), models="SpatialFusion", folds=2, n_jobs=n_jobs)[
            ["cv_rmse"]
        ],
        sf.simulation.run_study(
            "states",
            designs=[1],
            methods="refined",
            schemes="adjusted",
            n_samples=2,
            n_jobs=n_jobs,
        ),
    ]


def assert_identical(ours, theirs):
    for a, b in zip(ours, theirs, strict=True):
        pd.testing.assert_frame_equal(a, b, check_exact=True)


@pytest.fixture(scope="module")
def by_one_worker():
    return parallel_work(1)


@pytest.mark.slow
def test_two_workers_equal_one(by_one_worker):
    assert_identical(parallel_work(2), by_one_worker)


@pytest.mark.slow
def test_the_first_run_equals_those_from_the_compiled_cache(tmp_path):
    code = """
        from support import fit, toy
        m = fit(toy(noise=0.7), method="paper", r=[1, 2], max_iter=50)
        print(m.path["objective"].tolist())
    """
    options = {
        "cwd": ROOT / "tests",
        "env": {"NUMBA_CACHE_DIR": str(tmp_path)},
        "check": True,
    }
    first, second = (python("-c", textwrap.dedent(code), **options) for _ in range(2))
    assert list(tmp_path.rglob("*.nbc"))
    assert first.stdout == second.stdout


def test_workers_use_one_thread_each():
    def threads(_):
        return max(pool["num_threads"] for pool in threadpool_info())

    with joblib.parallel_config("loky", inner_max_num_threads=2):
        assert set(running.spread(threads, range(4), 2)) == {1}


def test_any_thread_can_hold_blas_to_one_thread_and_let_it_go():
    def limits():
        return {
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        }

    def held():
        with running.single_thread():
            return limits()

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before = limits()
        assert held() == pool.submit(held).result() == {1}
        assert limits() == before


@pytest.mark.slow
def test_a_dask_cluster_equals_one_worker(by_one_worker):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **local) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        found = parallel_work(-1)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(done.values()) > 0
    assert_identical(found, by_one_worker)


def test_max_memory_is_the_stated_limit(data):
    with pytest.raises(sf.ProblemTooLargeError, match=r'estimated .* 100.0 kB.*"refined"'):
        fit(data, method="paper", max_memory=1e5)
    with pytest.raises(sf.ProblemTooLargeError, match="SpatialFusion on 64 rows"):
        fit(data, sf.SpatialFusion, max_memory=3e5)
    with pytest.raises(sf.ProblemTooLargeError, match="max_memory.*fewer neighbours"):
        fit(data, w=sparse.csr_array(1 + lat2W(8, 8).full()[0]), max_memory=1e5)


def test_a_panels_shocks_count_against_max_memory():
    """This fit adds 270 MB to its process."""
    time, unit = np.divmod(np.arange(9600), 1600)
    y, *x = np.random.default_rng(0).normal(size=(3, 9600))
    given = {"unit": unit, "time": time, "max_memory": 2.7e8}
    with pytest.raises(sf.ProblemTooLargeError, match="SpatialFusion on 9,600 rows"):
        sf.SpatialFusion(y, np.column_stack(x), lat2W(40, 40, rook=False), **given)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced address-space limit")
def test_large_problems_under_a_memory_cap():
    code = """
        import resource, numpy as np, pandas as pd, psutil, spatial_fusion as sf
        from scipy import sparse
        rng, side = np.random.default_rng(0), 224
        line = sparse.eye_array(side, k=1)
        grid = sparse.kronsum(line, line)
        kernel = sparse.csr_array(np.ones((4000, 4000), dtype=bool))
        pd.Index(["text"])  # Arrow reserves 1 GB of addresses when it is first used
        cap = psutil.Process().memory_info().vms + 1_200_000_000
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        cases = [(grid, {"method": "paper"}), (kernel, {}), (grid, {"r": 1, "lam": 1})]
        for w, options in cases:
            x, e = rng.normal(size=(2, w.shape[0]))
            try:
                print("fitted", sf.FusionRegimes(x + e, x, w, **options).n)
            except sf.ProblemTooLargeError as error:
                print(error)
    """
    done = python("-c", textwrap.dedent(code), text=True)
    paper, dense, refined = done.stdout.splitlines() or pytest.fail(done.stderr)
    assert all(
        part in paper for part in ("50,176 units", "GB", "the limit is", '"refined"')
    )
    assert all(part in dense for part in ("16,000,000 links", "the limit is", "KNN"))
    assert refined == "fitted 50176"


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_fit_that_would_not_end():
    code = """
        import signal, support, threading, os
        signal.signal(signal.SIGINT, signal.default_int_handler)
        support.fit(support.toy(), method="paper", r=1, lam=1)
        data = support.toy(side=20)
        threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
        support.fit(data, method="paper", r=1, lam=0.1, tol=1e-300, max_iter=10**12)
    """
    done = python("-c", textwrap.dedent(code), cwd=ROOT / "tests", text=True)
    assert done.returncode == -signal.SIGINT
    assert "in solve" in done.stderr


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    "stream, progress, long, shown",
    [
        (Terminal, None, True, True),
        (Terminal, None, False, False),
        (Terminal, False, True, False),
        (io.StringIO, None, True, False),
        (io.StringIO, True, False, True),
    ],
)
def test_when_a_bar_shows(data, monkeypatch, stream, progress, long, shown):
    output = stream()
    monkeypatch.setattr(sys, "stdout", output)
    monkeypatch.setattr(sys, "stderr", output)
    monkeypatch.setattr(running, "_QUIET_SECONDS", 0 if long else 1e6)
    fit(data, progress=progress).bootstrap(2)
    assert ("Fitting" in output.getvalue(), "Bootstrap" in output.getvalue()) == (
        shown,
        shown,
    )
    assert bool(output.getvalue()) == shown


@pytest.mark.parametrize(
    "line, folder, names",
    [
        ("0::/slurm/job/step", "", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:memory:/slurm/job/step",
            "memory",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_a_jobs_limit_counts_less_what_it_uses(tmp_path, line, folder, names):
    job = tmp_path / "sys/fs/cgroup" / folder / "slurm/job"
    for path, text in {
        tmp_path / "proc/self/cgroup": f"5:cpu:/other\n{line}\n",
        job / "step" / names[0]: "max\n",
        job / names[0]: "1000\n",
        job / names[1]: "700\n",
        job / "memory.stat": f"anon 600\n{names[2]} 100\n",
    }.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert group_headroom(tmp_path) == [400]


@pytest.mark.slow
def test_the_package_imports_with_nowhere_to_cache():
    code = """
        import esda, libpysal, mapclassify, spreg
        from numba.core import caching
        caching.CacheImpl._locator_classes = []
        from spatial_fusion import FusionRegimes
        from spatial_fusion._search.admm.penalties import shrinkage
        print(shrinkage(4.0, 1.0, 1.0, 0.0))
    """
    done = python("-c", textwrap.dedent(code), text=True)
    assert done.stdout == "0.5\n", done.stderr
