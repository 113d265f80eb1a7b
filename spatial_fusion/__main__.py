"""``python -m spatial_fusion``: fit the bundled example, then report and map it."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path

from libpysal.weights import Queen

from . import FusionRegimes, SpatialFusionWarning, __version__, datasets
from ._inputs.options import METHODS

_SHORT_R_GRID = (1.0, 2.0)


def _main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m spatial_fusion",
        description="Fit poverty on education shares in 437 Midwest counties, print the "
        "report and write the map of regimes.",
    )
    parser.add_argument(
        "--method", choices=METHODS, default="refined", help="default: refined"
    )
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("midwest_regimes.png"),
        help="where to write the map (default: midwest_regimes.png)",
    )
    parser.add_argument("--version", action="version", version=__version__)
    args = parser.parse_args(arguments)
    if not args.output.parent.is_dir() or args.output.suffix.lower() not in (
        ".png",
        ".pdf",
        ".svg",
    ):
        parser.error("--output must be a .png, .pdf or .svg file in a folder that exists")

    gdf = datasets.load_midwest()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpatialFusionWarning)  # the report repeats each one
        m = FusionRegimes(
            gdf["poverty"],
            gdf[["metro"]],
            Queen.from_dataframe(gdf, use_index=True),
            composition=gdf.filter(like="edu_"),
            method=args.method,
            r=_SHORT_R_GRID if args.method == "paper" else None,
            name_w="Queen",
            name_ds="Midwest",
        )
    print(m.summary)

    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 5.5), layout="constrained")
    m.plot(gdf, ax=figure.add_subplot())
    figure.savefig(args.output, dpi=150, bbox_inches="tight")
    print(f"Wrote the map to {args.output}")


if __name__ == "__main__":
    _main()
