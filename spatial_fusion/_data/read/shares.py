"""Checks on a table of parts, and its closure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from ..._support.checks import check_positive
from ..._support.messages import first_few
from ..._support.typing import Array

ZERO_FRACTION = 0.65
_LARGEST_REPLACEMENT = 0.1
_SINGLE_DUST, _DOUBLE_DUST = 1e-6, 1e-13  # as shares of the whole
_SMALL = 0.02  # the quantile of a part's positive shares that a stand-in lies below


@dataclass(frozen=True)
class Shares:
    """A composition with what else is known of it, as ``shares(...)`` is in a formula.

    Pass it as the ``composition`` of :class:`~spatial_fusion.SpatialFusion`, in place of a
    plain table.

    Parameters
    ----------
    parts : DataFrame or array_like
        Shares, percentages or counts, n x p.
    sample : Series, array_like or float, optional
        The size of the sample behind each row's shares: see :func:`effective_size`.
    ordered : bool, default False
        The columns are in a meaningful order, so neighbours may have like slopes.
    families : dict, optional
        Each family's name, and the names of its parts, which may have like slopes.
    """

    parts: Any
    sample: Any = None
    ordered: bool = False
    families: Mapping[str, Sequence[str]] | None = None


class Parts(NamedTuple):
    """A table of parts as it was read."""

    names: tuple[str, ...]
    shares: Array
    sums: Array
    are_whole_numbers: bool
    sample: Array | None
    ordered: bool
    families: Any

    @property
    def are_closed(self) -> bool:
        """Whether the rows add up to 1, 100 or 1,000, but for rounding."""
        sums = self.sums[np.isfinite(self.sums)]
        slack = max(0.02, len(self.names) / 200)
        return any(np.allclose(sums, whole, slack) for whole in (1, 100, 1000))

    @property
    def totals(self) -> Array | None:
        """Each row's, if the parts are counts."""
        return self.sums if self.are_whole_numbers and not self.are_closed else None


def without_dust(values: Array) -> Array:
    """Exact zeros for what rounding leaves of a remainder such as 1 - a - b - c."""
    sizes = np.abs(np.where(np.isfinite(values), values, 0))
    relative = sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)
    single = (np.minimum(sizes, 3e38).astype(np.float32) == sizes).all(axis=0)
    # Single precision leaves coarser dust, which real shares that small would run into.
    clear = ~((relative > _SINGLE_DUST) & (relative < 20 * _SINGLE_DUST)).any(axis=0)
    dust = relative < np.where(single & clear, _SINGLE_DUST, _DOUBLE_DUST)
    return np.where(dust & (sizes % 1 != 0), 0, values)


def check_not_negative(
    values: Array, parts: Sequence[str], ids: pd.Index, argument: str
) -> None:
    for part, column in zip(parts, values.T, strict=True):
        if (column < 0).any():
            raise ValueError(
                f"{argument} column {part!r} is negative ({column[column < 0][0]:.10g}) at "
                f"ids {first_few(ids[column < 0])}. If that is a code for no data, replace "
                'it with NaN and pass missing="drop".'
            )


def close(values: Array, parts: Sequence[str], ids: pd.Index, argument: str) -> Array:
    """Rows divided by their sums. A row with a missing part is all NaN."""
    if values.shape[1] < 2:
        raise ValueError(
            f"{argument} needs at least two parts; got {first_few(parts) or 'none'}. Add "
            "the remainder of the whole as a part, or pass a single column in x."
        )
    values = np.where(np.isfinite(values), without_dust(values), np.nan)
    check_not_negative(values, parts, ids, argument)
    totals = values.sum(axis=1)
    if (totals == 0).any():
        raise ValueError(
            f"{argument} is zero in every column ({first_few(parts)}) at ids "
            f"{first_few(ids[totals == 0])}, so there are no shares. "
            'In a fit, missing="drop" leaves those rows out; elsewhere, set them to NaN.'
        )
    return values / totals[:, None]


def zero_values(
    shares: Array, parts: Sequence[str], replacement: Any, argument: str
) -> Array:
    """The share that stands in for a zero in each part."""
    smallest = np.where(shares > 0, shares, np.inf).min(axis=0)
    if np.isinf(smallest).any():
        empty = [
            part for part, least in zip(parts, smallest, strict=True) if np.isinf(least)
        ]
        raise ValueError(
            f"{argument} column {first_few(empty)} is zero everywhere. Leave it out, or "
            "merge it into another part with spatial_fusion.composition.amalgamate."
        )
    if replacement is None:
        return ZERO_FRACTION * smallest
    check_replacement(replacement)
    return np.full(len(parts), float(replacement))


def typical_stand_ins(shares: Array) -> Array:
    """Return a share that is small for each part, and that no single row decides."""
    small = [np.quantile(each[each > 0], _SMALL, method="higher") for each in shares.T]
    return ZERO_FRACTION * np.array(small)


def check_replacement(replacement: Any) -> None:
    check_positive("zero_replacement", replacement)
    if replacement >= _LARGEST_REPLACEMENT:
        raise ValueError(
            f"zero_replacement must be a small share, below {_LARGEST_REPLACEMENT}; got "
            f"{replacement!r}. It is a fraction of 1 even when the parts are percentages "
            "or counts: 0.005 means half a percent."
        )


def fill_zeros(shares: Array, stand_ins: Array) -> Array:
    filled = np.where(shares == 0, stand_ins, shares)
    return filled / filled.sum(axis=1, keepdims=True)


def check_no_total(shares: Array, parts: Sequence[str], argument: str) -> None:
    """Refuse a part that is the sum of others in every row, up to rounding."""
    n, p = shares.shape
    if p < 3 or n < p + 2:
        return
    triangle = np.asarray(np.linalg.qr(shares, mode="r"))
    for part in np.argsort(-shares.mean(axis=0)).tolist():
        rest = np.delete(np.arange(p), part)
        some = rest[nnls(triangle[:, rest], triangle[:, part], maxiter=100 * p)[0] > 0.5]
        for members in (rest, some):
            gap = shares[:, members].sum(axis=1) - shares[:, part]
            # Parts that barely vary can add up by chance; a real total tracks its parts.
            noise = np.sqrt(shares[:, members].var(axis=0).sum())
            close_enough = np.abs(gap).max() <= 0.03 * shares[:, part].mean()
            if len(members) > 1 and close_enough and np.sqrt(np.mean(gap**2)) < 0.2 * noise:
                raise ValueError(
                    f"{argument} column {parts[part]!r} is the total of "
                    f"{first_few(np.array(parts)[members])}. Parts must not overlap: "
                    "leave the total out."
                )
