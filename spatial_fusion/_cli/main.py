"""The command's arguments. Nothing heavy is imported until they have been read."""

import argparse
import gc
import re
import sys
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__

_EXAMPLES = """\
examples:
  spatial-fusion demo
  spatial-fusion fit counties.gpkg 'poverty ~ metro + shares("edu_*")' --out results
  spatial-fusion fit tracts.zip 'deaths ~ income' --join deaths.xlsx --on GEOID \\
      --family poisson --exposure population --out results
  spatial-fusion fit sales.csv 'np.log(price) ~ rooms' --coords lon lat --out results

In a formula, shares(...) is a composition and vary(x) a term, and only they vary over
the map; with neither, every number does. linear(x) has no curve, and (1 | ward) gives
each ward a random level. spillover(x) is the neighbours' mean of x. Put a name with
spaces between `back quotes`.
"""


def _pattern(text: str) -> str | dict[str, str]:
    kinds = "auto|constant|smooth|regimes|regions"
    if re.fullmatch(kinds, text):
        return text
    pair = rf"\s*(.+?)\s*=\s*({kinds})\s*(?:,|$)"
    if not text or re.sub(pair, "", text):
        raise argparse.ArgumentTypeError(
            f"invalid choice: {text!r} (choose from {kinds.replace('|', ', ')}, or give "
            "one for each term, as in age=smooth,income=regimes)"
        )
    return dict(re.findall(pair, text))


_NUMBERS = {"type": float, "nargs": "+", "metavar": "NUMBER"}
# Each keyword of SpatialFusion that is a flag, with what argparse needs to know of it.
MODEL_FLAGS: dict[str, dict[str, Any]] = {
    "pattern": {
        "type": _pattern,
        "help": "auto, constant, smooth, regimes or regions; or TERM=PATTERN,TERM=PATTERN",
    },
    "family": {
        "help": "gaussian, poisson, binomial, negative_binomial, gamma, beta or tweedie"
    },
    "exposure": {"metavar": "COLUMN", "help": "people at risk, or trials"},
    "offset": {"metavar": "COLUMN", "help": "a term whose coefficient is 1"},
    "outcome_se": {"metavar": "COLUMN", "help": "each outcome's sampling error"},
    "sample_weight": {"metavar": "COLUMN", "help": "such as population"},
    "unit": {"metavar": "COLUMN", "help": "the place that each row belongs to"},
    "time": {"metavar": "COLUMN", "help": "each row's period"},
    "unit_effects": {"choices": ("auto", "fixed", "random"), "help": "of a panel's places"},
    "serial": {"action": argparse.BooleanOptionalAction, "help": "errors may persist"},
    "spatial_lag": {"action": "store_true", "default": None, "help": "add rho W y"},
    "slx_lags": {"type": int, "choices": (0, 1), "help": "see also spillover(x)"},
    "regions": {"metavar": "COLUMN", "help": "your own regions, as one more candidate"},
    "regimes_of": {"metavar": "COLUMN", "help": "areas, such as states, to keep whole"},
    "groups": {"metavar": "COLUMN", "nargs": "+", "help": "each gets a random level"},
    "missing": {"choices": ("raise", "drop"), "help": "drop keeps such rows on the map"},
    "missing_values": {**_NUMBERS, "help": "codes for no data, such as -999"},
    "real_values": {**_NUMBERS, "help": "numbers that only look like such codes"},
    "errors": {"choices": ("spatial", "independent")},
    "curvature": {"action": argparse.BooleanOptionalAction, "help": "see also linear(x)"},
    "scale": {"choices": ("auto", "identity", "log", "logit", "sqrt")},
    "constant_regi": {"choices": ("one", "many"), "help": "intercepts"},
    "zero_replacement": {"type": float, "metavar": "SHARE"},
    "n_regimes": {"type": int, "metavar": "K"},
    "min_size": {"type": int, "metavar": "UNITS"},
    "penalty": {"choices": ("mcp", "scad", "lasso")},
    "gamma": {"type": float},
    "scheme": {"choices": ("adjusted", "exponential", "adjacency", "constant")},
    "omega_scales": {"choices": ("lambda", "penalty")},
    "r": {"type": float, "nargs": "+"},
    "lam": {"type": float, "nargs": "+"},
    "tol": {"type": float},
    "max_iter": {"type": int, "metavar": "N"},
    "max_memory": {"type": float, "metavar": "BYTES"},
    "n_jobs": {"type": int, "metavar": "N"},
    "seed": {"type": int},
    "latex": {"action": "store_true", "default": None},
    "progress": {
        "action": argparse.BooleanOptionalAction,
        "help": "default: in a terminal",
    },
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"spatial-fusion: error: {message}\nSee: {self.prog} --help\n")


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    about = (
        "Find where a relationship differs across a map: constant, smooth or in regimes."
    )
    parser = _Parser(prog="spatial-fusion", description=about, **style)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    about = "write report.txt, report.html, results.gpkg and the maps"
    fit = commands.add_parser(
        "fit",
        help=f"fit a file, and {about}",
        description=f"Fit a file, and {about}.",
        **style,
    )
    fit.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help="a GIS file, a zipped shapefile, GeoParquet, or a table with coordinates",
    )
    fit.add_argument("formula", metavar="FORMULA")
    fit.add_argument("--out", type=Path, required=True, metavar="FOLDER")
    data = fit.add_argument_group("the data")
    data.add_argument("--join", type=Path, metavar="TABLE", help="a CSV or Excel file")
    data.add_argument(
        "--on",
        action="append",
        metavar="KEY",
        help="the column to join on, or FILE_KEY=TABLE_KEY; for several, KEY,KEY",
    )
    data.add_argument("--id", metavar="COLUMN", help="names the rows in the results")
    data.add_argument("--layer", help="which layer of FILE")
    data.add_argument("--sheet", help="which sheet of a workbook")
    data.add_argument(
        "--coords", nargs=2, metavar=("X", "Y"), help="a table's coordinate columns"
    )
    data.add_argument("--crs", help="of coordinates that have none, such as EPSG:4326")
    data.add_argument("--encoding", help="of a text table, such as cp1250")
    data.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="a table's decimal mark"
    )
    data.add_argument(
        "--w",
        type=lambda text: int(text) if text.isdecimal() else text,
        help="queen, rook or a number of nearest neighbours",
    )
    demo = commands.add_parser("demo", help="the same on the bundled 2024 county vote")
    demo.add_argument(
        "--out",
        type=Path,
        default=Path("spatial_fusion_demo"),
        metavar="FOLDER",
        help="default: %(default)s",
    )
    for command in (fit, demo):
        command.add_argument(
            "--no-coords", action="store_true", help="use the graph alone, and no distances"
        )
        command.add_argument(
            "--out-layer", metavar="NAME", help="in results.gpkg, whose other layers stay"
        )
        model = command.add_argument_group("the model (see spatial_fusion.SpatialFusion)")
        for name, settings in MODEL_FLAGS.items():
            model.add_argument(f"--{name.replace('_', '-')}", **settings)
    return parser


def as_flags(message: str) -> str:
    """A message on one line, with Python's keywords as the command's flags."""

    def flag(found: re.Match[str]) -> str:
        value = (found["word"] or found["list"] or "").replace(",", "")
        return f"--{found[1].replace('_', '-')} {value.removeprefix('True')}".rstrip()

    message = message.replace("with layer=", "with --out-layer")
    message = message.replace("coords=False", "--no-coords")
    # A word with an underscore is a keyword even with no value, unless it is quoted.
    value = r"""(?:=(?:["']?(?P<word>\w+)["']?|\[(?P<list>[-\d.,e+ ]*)\]|(?!\[))|"""
    bare = "|".join(f"(?<={name})" for name in MODEL_FLAGS if "_" in name)
    keywords = rf"""(?<![\w'"-])({"|".join(MODEL_FLAGS)}){value}(?:{bare})\b)"""
    return " ".join(re.sub(keywords, flag, message).split())


@cache
def _imported_run() -> Callable[..., None]:
    """The libraries make many lasting objects, which the collector need not visit."""
    gc.disable()
    try:
        from .run import run
    finally:
        gc.freeze()
        gc.enable()
    return run


def main(arguments: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(arguments)
    try:
        _imported_run()(
            args,
            {
                name: value
                for name in MODEL_FLAGS
                if (value := getattr(args, name)) is not None
            },
            as_flags,
        )
    except KeyboardInterrupt:
        print("spatial-fusion: stopped.", file=sys.stderr)
        return 130
    except (
        ValueError,
        TypeError,
        OSError,
        ImportError,
        RuntimeError,
        MemoryError,
    ) as error:
        print(
            f"spatial-fusion: error: {as_flags(str(error) or type(error).__name__)}",
            file=sys.stderr,
        )
        return 1
    return 0
