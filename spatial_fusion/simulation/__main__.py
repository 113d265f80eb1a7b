"""The simulation study from the command line."""

import argparse
from collections.abc import Sequence

from .._data.options import METHODS
from .._search.admm.pairs import SCHEMES
from ._samples import MAPS
from ._study import run_study


def _main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m spatial_fusion.simulation",
        description="Run the paper's simulation study and print a table for each map.",
    )
    for flag, choices in (("--maps", MAPS), ("--methods", METHODS), ("--schemes", SCHEMES)):
        parser.add_argument(
            flag, nargs="+", choices=choices, default=choices, help="default: all"
        )
    parser.add_argument(
        "--samples", type=int, default=20, help="for each design (default: 20)"
    )
    parser.add_argument("--r", nargs="+", type=float, help="the decays to search")
    parser.add_argument(
        "--seed", type=int, default=0, help="of the first sample (default: 0)"
    )
    parser.add_argument("--jobs", type=int, default=1, help="workers (default: 1)")
    parser.add_argument("--csv", help="also write the table to this file")
    args = parser.parse_args(arguments)
    try:
        table = run_study(
            args.maps,
            methods=args.methods,
            schemes=args.schemes,
            n_samples=args.samples,
            seed=args.seed,
            n_jobs=args.jobs,
            r=args.r,
        )
    except ValueError as error:
        parser.error(str(error))
    for name in args.maps:
        text = table.loc[name].to_string(float_format="{:.2f}".format, na_rep="-")
        print(f"\n{name}\n{text}")
    if args.csv:
        table.to_csv(args.csv)


if __name__ == "__main__":
    _main()
