"""Set the working tree beside a revision, on the same samples of every kind of scenario.

Each figure is a mean, with the paired difference and its standard error. Results are kept
by the source's checksum, so each version is fitted once.
"""

import argparse
import hashlib
import io
import json
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import platformdirs
from scorecard_samples import SCENARIOS, sample

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
CACHE = platformdirs.user_cache_path("spatial_fusion") / "scorecard"
# These are compared as ratios, since their sizes differ from sample to sample.
RATIOS = ("held-out error", "slopes' error", "CPU time")


def checksum(files):
    return hashlib.sha256(b"".join(f.read_bytes() for f in sorted(files))).hexdigest()[:12]


def snapshot(revision):
    """A folder with the package at a revision or, with None, as in the working tree."""
    with tempfile.TemporaryDirectory() as scratch:
        if revision is None:
            ignored = shutil.ignore_patterns("__pycache__")
            shutil.copytree(
                ROOT / "spatial_fusion", f"{scratch}/spatial_fusion", ignore=ignored
            )
        else:
            command = ["git", "archive", revision, "spatial_fusion"]
            packed = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE)
            with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
                archive.extractall(scratch, filter="data")
        folder = CACHE / checksum(Path(scratch).rglob("*.py"))
        if not folder.exists():
            shutil.copytree(scratch, folder)
    return folder


def results(folder, keys, jobs):
    """Each sample's measures under the package in ``folder``, fitted unless kept."""
    makers = [*HERE.glob("*scenarios.py"), *HERE.glob("scorecard_*.py")]
    kept = folder / f"results-{checksum(makers)}"
    kept.mkdir(exist_ok=True)
    files = {key: kept / "{}-{}.json".format(*key) for key in keys}
    with tempfile.TemporaryDirectory() as scratch:
        for key in (key for key in keys if not files[key].exists()):
            Path(scratch, files[key].stem).write_bytes(pickle.dumps(sample(*key)))
        if os.listdir(scratch):
            command = [sys.executable, HERE / "scorecard_fits.py", scratch, kept, str(jobs)]
            subprocess.run(
                command, env=os.environ | {"PYTHONPATH": str(folder)}, check=True
            )
    return pd.DataFrame(
        [json.loads(file.read_text()) for file in files.values()],
        pd.MultiIndex.from_tuples(keys, names=["scenario", "seed"]),
        dtype=float,
    )


def compared(before, after):
    """A row for each measure. For a ratio, the change and its error are in logs."""
    rows = {}
    for name in before.columns.intersection(after.columns):
        pair = pd.concat([before[name], after[name]], axis=1).dropna().to_numpy()
        if len(pair):
            changes = np.diff(np.log(pair) if name in RATIOS else pair)[:, 0]
            error = changes.std(ddof=1) / np.sqrt(len(pair)) if len(pair) > 1 else np.nan
            rows[name] = len(pair), *pair.mean(axis=0), changes.mean(), error
    columns = ["samples", "before", "after", "change", "error"]
    return pd.DataFrame(rows.values(), list(rows), columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision", help="such as HEAD, or a release's commit")
    parser.add_argument("--only", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--first-seed", type=int, default=0, help="report from 80,000")
    parser.add_argument("--share", type=float, default=1, help="of the samples to draw")
    parser.add_argument("--details", action="store_true", help="a table for each scenario")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    keys = [
        (name, args.first_seed + k)
        for name in args.only
        for k in range(max(round(SCENARIOS[name].count * args.share), 1))
    ]
    folders = snapshot(args.revision), snapshot(None)
    before, after = (results(folder, keys, args.jobs) for folder in folders)
    names = before.index.get_level_values("scenario")
    groups = names if args.details else names.map(lambda name: SCENARIOS[name].group)
    tables = {g: compared(before[groups == g], after[groups == g]) for g in groups.unique()}
    print(pd.concat(tables | {"all": compared(before, after)}).round(3).to_string())


if __name__ == "__main__":
    main()
