"""Read, fit and write."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import matplotlib

from .._report.files.staging import staged
from .._report.text import Printable
from .._support.messages import Notes
from .._support.running import own_filters
from ..datasets import load_vote
from ..formula import fit
from .folder import LAYERS, check_folder, stage_files
from .reading import read_data

DEMO = 'harris ~ np.log(density) + shares("race_*")'


def run(args: Namespace, options: dict[str, Any], reword: Callable[[str], str]) -> None:
    def say(message: Any, *_: Any, **__: Any) -> None:
        if (line := reword(str(message))) not in said:
            said.add(line)
            print(f"spatial-fusion: {line}", file=sys.stderr)

    matplotlib.use("Agg")
    said: set[str] = set()
    notes, demo = Notes(), args.command == "demo"
    inputs = [] if demo else [path for path in (args.file, args.join) if path]
    check_folder(args.out, args.out_layer, inputs)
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
        files = {
            "report.txt": f"{m.summary}\n".encode(),
            "report.html": m._page(pictures).encode(),
            **{f"{n.lower().replace(' ', '_')}.png": png for n, png in pictures.items()},
        }
        args.out.mkdir(parents=True, exist_ok=True)
        with staged(args.out / LAYERS) as stage:
            stage_files(args.out, files, stage)
            m._write_table(args.out / LAYERS, None, "row", args.out_layer, stage)
    print(m.summary)
    print(Printable(f"Wrote {', '.join([LAYERS, *files])} to {args.out}"))
