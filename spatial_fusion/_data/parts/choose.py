"""From tables of parts to the model's compositions and their columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._support.checks import check_flag
from ..._support.messages import Notes, counted, first_few
from ..._support.typing import Array
from ...exceptions import ZeroShareWarning
from ..design import Design
from ..encoding import Covariate
from ..read.shares import (
    ZERO_FRACTION,
    Parts,
    check_no_total,
    fill_zeros,
    typical_stand_ins,
    zero_values,
)
from ..specification import Specification
from .record import Composition, composition_argument
from .sampled import estimated
from .zeros import shifted


def choose_compositions(
    wholes: Mapping[str | None, Parts],
    covariates: tuple[Covariate, ...],
    say: Array,
    spec: Specification,
) -> tuple[Composition, ...]:
    """``say`` is each row's weight in the centre, and 0 if it is not fitted."""
    used, compositions = say > 0, []
    taken = Counter(part for each in wholes.values() for part in each.names)
    taken.update(name for covariate in covariates for name in covariate.names)
    for key, each in wholes.items():
        argument, parts, closed = composition_argument(key), each.names, each.shares[used]
        stand_ins = zero_values(closed, parts, spec.zero_replacement, argument)
        if spec.zero_replacement is None and spec.method != "paper":
            stand_ins = typical_stand_ins(closed)
        check_no_total(closed, parts, argument)
        check_flag("ordered", each.ordered)
        clash = any(taken[part] > 1 for part in parts)
        terms = tuple(f"{key or 'composition'}_{p}" for p in parts) if clash else parts
        compositions.append(
            Composition(
                key,
                parts,
                terms,
                stand_ins,
                np.average(np.log(fill_zeros(closed, stand_ins)), 0, say[used]),
                ordered=bool(each.ordered),
                families=_families(each.families, parts, taken),
            )
        )
        taken.update([*compositions[-1].families])
    return tuple(compositions)


def _families(
    given: Any, parts: tuple[str, ...], taken: Mapping[str, int]
) -> dict[str, tuple[int, ...]]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(
            'families must be a dict, as in {"forest": ["deciduous", "evergreen"]}; got '
            f"{given!r}."
        )
    found = {}
    for name, members in given.items():
        members = [*map(str, members)] if np.ndim(members) else [str(members)]
        if unknown := [each for each in members if each not in parts]:
            raise ValueError(
                f"The family {name!r} names {first_few(unknown)}, which are no parts. Use "
                f"some of: {first_few(parts, 20)}."
            )
        if not 1 < len(set(members)) < len(parts):
            raise ValueError(
                f"The family {name!r} must have at least two parts, and not all of them. A "
                "part that stands alone needs no family."
            )
        if str(name) in taken:
            raise ValueError(
                f"The family {name!r} has the name of another term. Rename it."
            )
        found[str(name)] = tuple(sorted({*map(parts.index, members)}))
    return found


def with_true_shares(
    design: Design,
    wholes: Mapping[str | None, Parts],
    say: Array,
    spec: Specification,
    notes: Notes,
) -> Design:
    """Estimate the shares behind each sample, or else what any zeros mean."""
    for place, whole in enumerate(design.encoding.compositions):
        parts = wholes[whole.key]
        zeros = parts.shares == 0
        if parts.sample is not None:
            _check_sampled(spec)
            whole, columns = estimated(design, whole, parts)
            notes.add(_of_sample(whole))
        elif not zeros.any():
            continue
        elif (
            spec.zero_replacement is None
            and spec.method != "paper"
            and zeros[say > 0].any()
        ):
            whole = shifted(design, replace(whole, centre=0 * whole.centre), parts)
            columns = whole.encode(parts.shares, parts.totals)
            notes.add(_of_shift(whole, zeros))
        else:
            _note_stand_ins(design, whole, zeros, spec, notes)
            continue
        centre = np.average(columns[say > 0], 0, say[say > 0])
        compositions, varying = [*design.encoding.compositions], design.varying.copy()
        compositions[place] = replace(whole, centre=centre @ whole.basis)
        varying[:, design.encoding.spans[place]] = columns - centre
        encoding = replace(design.encoding, compositions=tuple(compositions))
        design = replace(design, encoding=encoding, varying=varying)
    return design


def _check_sampled(spec: Specification) -> None:
    if spec.zero_replacement is not None:
        raise ValueError(
            "With a sample size, the true share behind each zero is estimated. Leave "
            "zero_replacement out."
        )


def _of_sample(whole: Composition) -> str:
    assert whole.sampling is not None
    return (
        f"The shares in {whole.argument} come from samples, typically of "
        f"{np.nanmedian(whole.sampling.sizes):,.0f}, which reveal "
        f"{whole.sampling.reliability:.0%} of how a place's true shares differ from those "
        "around it. The slopes are those of the true shares, and their errors allow for "
        "the samples' noise."
    )


def _of_shift(whole: Composition, zeros: Array) -> str:
    return (
        f"There {'is' if zeros.sum() == 1 else 'are'} "
        f"{counted(int(zeros.sum()), 'zero share')} in {whole.argument} "
        f"({first_few(np.array(whole.parts)[zeros.any(axis=0)])}). So every part gained "
        f"{whole.described_shift} before its log was taken. That amount was estimated."
    )


def _note_stand_ins(
    design: Design, whole: Composition, zeros: Array, spec: Specification, notes: Notes
) -> None:
    value, warning = "a share that is small for its part.", None
    if spec.zero_replacement is not None:
        value = f"{spec.zero_replacement:g}."
    elif spec.method == "paper":
        warning = ZeroShareWarning
        value = (
            f"{ZERO_FRACTION} of the part's smallest positive share. Results can depend on "
            "it: try other values of zero_replacement."
        )
    notes.add(
        f"Replaced {counted(int(zeros.sum()), 'zero share')} in {whole.argument} "
        f"({first_few(np.array(whole.parts)[zeros.any(axis=0)])}; ids "
        f"{first_few(design.row_ids[zeros.any(axis=1)])}) by {value}",
        warning,
    )
