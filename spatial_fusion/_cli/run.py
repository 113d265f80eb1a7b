"""Read, fit and write."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib

from .._report.staging import staged
from .._report.text import Printable
from .._support.messages import Notes
from .._support.running import own_filters
from ..datasets import load_vote
from ..formula import fit
from .reading import read_data

DEMO = 'harris ~ np.log(density) + shares("race_*")'
_PICTURES = (
    "map",
    "slopes",
    "membership",
    "spatial_effect",
    "rates",
    "coefficients",
    "effects",
    "scores",
)
_OUTPUTS = (
    "report.txt",
    "report.html",
    "results.gpkg",
    *(f"{name}.png" for name in _PICTURES),
)


def run(args: Namespace, options: dict[str, Any], reword: Callable[[str], str]) -> None:
    def say(message: Any, *_: Any, **__: Any) -> None:
        if (line := reword(str(message))) not in said:
            said.add(line)
            print(f"spatial-fusion: {line}", file=sys.stderr)

    matplotlib.use("Agg")
    said: set[str] = set()
    notes, demo = Notes(), args.command == "demo"
    _check_folder(args.out, [] if demo else [args.file, args.join])
    options = options | {"coords": False} if args.no_coords else options
    with own_filters():
        warnings.showwarning = say
        data = load_vote() if demo else read_data(args, notes)
        for note in notes.lines:
            say(note)
        if demo:
            m = fit(DEMO, data, name_ds="2024 vote", **options)
            notes.add("This is a relationship among counties, and not one among voters.")
        else:
            m = fit(args.formula, data, args.w, name_ds=args.file.name, **options)
        m = m._with(labels=replace(m._labels, notes=(*notes.lines, *m._labels.notes)))
        pictures = m._pictures()
        args.out.mkdir(parents=True, exist_ok=True)
        with staged(args.out) as scratch:
            (scratch / "report.txt").write_text(m.summary + "\n", "utf-8")
            m._write_page(scratch / "report.html", pictures)
            m._write_table(args.out / "results.gpkg", None, "row", args.out_layer, scratch)
            for title, png in pictures.items():
                (scratch / f"{title.lower().replace(' ', '_')}.png").write_bytes(png)
            written = {file.name for file in scratch.iterdir()}
        if stale := [
            name for name in _OUTPUTS if name not in written and (args.out / name).exists()
        ]:
            say(
                f"{', '.join(stale)} in {args.out} came from an earlier run, and not from "
                "this one."
            )
    print(m.summary)
    print(
        Printable(
            f"Wrote {', '.join(name for name in _OUTPUTS if name in written)} to {args.out}"
        )
    )


def _check_folder(folder: Path, inputs: list[Path | None]) -> None:
    """Before the fit, so that no time is lost."""
    nearest = next(path for path in (folder, *folder.resolve().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ValueError(
            f"--out must be a folder that can be written to, and {nearest} is not."
        )
    for given in filter(None, inputs):
        for target in (folder / name for name in _OUTPUTS):
            if target.exists() and given.exists() and target.samefile(given):
                raise ValueError(
                    f"The results would overwrite the input {given}. Choose another --out."
                )
