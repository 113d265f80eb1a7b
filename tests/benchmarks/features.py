"""CPU time and peak memory of each feature through each interface, on one thread.

By default every feature runs on a small lattice and on one ten times larger. With
--against, the hardest cases run under that revision too, and are given as ratios.
"""

import argparse
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
from feature_cases import CASES, HARDEST
from scorecard import HERE, snapshot

SIZES = (256, 2500)


def measured(folder, cases, seed):
    env = {"PYTHONPATH": str(folder), "SEED": str(seed), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, HERE / "feature_cases.py", json.dumps(cases)]
    found = subprocess.check_output(command, env=os.environ | env)
    return pd.DataFrame(json.loads(found), [name for name, _ in cases])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="of cases; by default all")
    parser.add_argument("--against", metavar="REVISION")
    parser.add_argument("--seed", type=int, default=0, help="report from 80,000")
    args, now = parser.parse_args(), snapshot(None)
    if args.against:
        cases = [(name, HARDEST[name][1]) for name in args.names or HARDEST]
        runs = {"before": (snapshot(args.against), cases), "now": (now, cases)}
    else:
        runs = {n: (now, [(name, n) for name in args.names or CASES]) for n in SIZES}
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda run: measured(*run, args.seed), runs.values())
    table = pd.concat(dict(zip(runs, (first, second), strict=True)), axis=1)
    table["ratio", "seconds"] = second["seconds"] / first["seconds"]
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
