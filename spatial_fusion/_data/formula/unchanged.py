"""Checking, before a prediction, that a formula still gives what it gave at the fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._support.typing import Array
from ..design import Design
from .expression import same_values
from .reader import Reader


def as_fitted(design: Design, x: pd.DataFrame | None) -> pd.DataFrame | None:
    """Under the fit's names, which another release may have spelt otherwise."""
    names = design.encoding.x_columns
    if x is not None and len(names) != x.shape[1]:
        raise _changed("The formula")
    return None if x is None else x.set_axis(list(names), axis=1)


def check_unchanged(
    design: Design, reader: Reader, table: pd.DataFrame, computed: Mapping[str, Array]
) -> None:
    """A function may have been redefined, or read something that has changed since.

    ``table`` holds the fitted rows, and ``computed`` their shares and offsets.
    """
    table, encoding = table.copy(), design.encoding
    for text, values in computed.items():
        if not same_values(reader.values(text, table).astype(float), values):
            raise _changed(reader.terms.readable(text))
    if all(map(reader.terms.plain, reader.terms.terms)):
        return
    x = as_fitted(design, reader.covariates(table)[0])
    assert x is not None
    plain = set(map(reader.terms.plain, reader.terms.terms))
    plain |= {c.name for c in encoding.covariates if c.spills}
    columns = np.hstack([design.varying, design.fixed]).T
    for name, before in zip(
        encoding.varying_names + encoding.fixed_names, columns, strict=True
    ):
        if name in x and name not in plain:
            now = x[name].to_numpy(float)
            now, before = now[np.isfinite(now)], before[np.isfinite(before)]
            # Single precision was once carried through the transforms.
            size = 1e-5 * np.abs(before).max()
            if len(now) != len(before) or not np.allclose(now, before, 0, size):
                raise _changed(name)


def _changed(what: str) -> ValueError:
    return ValueError(
        f"{what} no longer gives the values that were fitted, so predictions from it would "
        "be wrong. Something that it calls has changed, or the release that stored this "
        "fit misread it. Restore that, or fit again."
    )
