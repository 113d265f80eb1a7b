"""Data that a regression with a continuous outcome and separate rows would misread."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse, stats
from scipy.sparse import csgraph

from ..._support.messages import Notes, first_few
from ..._support.typing import Array
from ...exceptions import UnsuitableDataWarning
from ..design import Design
from ..parts.record import composition_argument
from ..problem import as_problem
from ..read.align import PANEL
from ..read.columns import read_numbers
from ..read.tables import Tables
from .repeated import repeated_terms

Flaw = tuple[str, str]  # a clause for the verdict, and the warning
_HEAP, _FEW_VALUES, _SMALL_COUNT = 0.2, 7, 8
_LONG_TAIL, _TIMES_THE_NEXT = 1.5, 4
_COUNTS = 'SpatialFusion fits counts with family="poisson" or "binomial", and exposure=.'
_AMOUNTS = 'SpatialFusion fits amounts with many zeros with family="tweedie".'


def review_suitability(
    design: Design, tables: Tables, shares: Mapping[str | None, Array], notes: Notes
) -> tuple[str, ...]:
    """Warn of each flaw, and return a clause for each."""
    _check_no_total_row(design)
    flaws = []
    if design.family_record.is_linear:
        flaws += [_discrete_outcome(design), _outcome_among_parts(design, tables, shares)]
    if design.owner is None:
        _check_not_stacked(design)
        flaws.append(_repeated_predictors(design))
    for _, message in filter(None, flaws):
        notes.add(message, UnsuitableDataWarning)
    return tuple(clause for clause, _ in filter(None, flaws))


def skewed_whole_numbers(design: Design) -> bool:
    """Large counts look like this, but so do prices, so it is no more than a hint."""
    y = design.y[design.used]
    return bool((y % 1 == 0).all() and y.min() >= 0 and stats.skew(y) > _LONG_TAIL)


def _check_no_total_row(design: Design) -> None:
    y = design.y[design.used]
    top, rest = y.argmax(), np.sort(y)[:-1]
    # Among few or small counts, one may equal the sum of the rest by chance.
    if np.isclose(y[top], rest.sum()) and y[top] > _TIMES_THE_NEXT * abs(rest[-1]) > 0:
        raise ValueError(
            f"y at id {first_few(design.row_ids[design.used][[top]])} is the sum of all "
            "the other rows, as in a row of totals. Leave that row out."
        )


def _discrete_outcome(design: Design) -> Flaw | None:
    y, name = design.y[design.used], f"y ({design.name_y!r})"
    values, counts = np.unique(y, return_counts=True)
    harm = "Regimes then copy the outcome, and the test for constant slopes does not hold."
    if len(values) == 2:
        remedy = 'SpatialFusion fits it with family="binomial".'
        return "the outcome is binary", f"{name} is binary. {harm} {remedy}"
    whole = (y % 1 == 0).all() and y.min() >= 0
    if whole and np.median(y) <= _SMALL_COUNT and len(values) < len(y) / 2:
        return (
            "the outcome looks like small counts",
            f"{name} looks like small counts. {harm} {_COUNTS}",
        )
    if counts.max() >= max(_HEAP * len(y), 5):
        heap = values[counts.argmax()]
        what = "zeros" if heap == 0 else f"values at {heap:g}"
        remedy = _AMOUNTS if heap == 0 == y.min() and not whole else _COUNTS
        share = f"{counts.max() / len(y):.0%} of the rows"
        return (
            f"the outcome has a heap of {what}",
            f"{name} has a heap of {what}, in {share}. {harm} {remedy}",
        )
    if len(values) <= min(_FEW_VALUES, len(y) / 3):
        return (
            "the outcome takes few values",
            f"{name} takes only {len(values)} values. {harm} {_COUNTS}",
        )
    return None


def _outcome_among_parts(
    design: Design, tables: Tables, shares: Mapping[str | None, Array]
) -> Flaw | None:
    """Whether the parts give y outright, as their logs in the model cannot."""
    used = design.used
    y = design.y[used] - design.y[used].mean()
    if not shares or len(y) < design.p + design.q + 5:
        return None
    limit = min(1e-3 * y.var(), 0.25 * as_problem(design).scale ** 2)
    for key, closed in shares.items():
        argument = composition_argument(key)
        given = read_numbers(tables.frames[argument], argument, design.row_ids)[used]
        for members, columns in _readings(closed[used], given):
            columns = columns - columns.mean(axis=0)
            coefs = np.linalg.lstsq(columns, y)[0]
            if np.mean((y - columns @ coefs) ** 2) > limit:
                continue
            if len(members) > 1:
                sizes = coefs - coefs.min()  # shares sum to 1, so any level will do
                members = members[sizes > 0.05 * sizes.max()]
            parts = first_few(np.array(tables.names(argument))[members])
            return "the outcome is made of the composition's own parts", (
                f"y ({design.name_y!r}) is, up to rounding and units, {argument}'s own "
                f"{parts}. The curve between a share and its logarithm then passes for "
                "regimes. Choose an outcome from outside the composition, or leave that "
                "part out of it."
            )
    return None


def _readings(closed: Array, given: Array) -> Iterator[tuple[Array, Array]]:
    """Sets of parts, each with columns that y might be a linear function of."""
    inside = np.clip(closed, 1e-12, 1 - 1e-12)
    forms = (closed, given, np.log(inside), np.log(inside / (1 - inside)))
    for part in range(closed.shape[1]):
        # With two parts the logit is the model's own column.
        for form in forms[: 3 + (closed.shape[1] > 2)]:
            yield np.array([part]), form[:, [part]]
    yield np.arange(closed.shape[1]), closed


def _repeated_predictors(design: Design) -> Flaw | None:
    repeated = [n for n in repeated_terms(design) if n in design.encoding.term_spans]
    if not repeated:
        return None
    return "rows repeat their neighbours' predictors", (
        f"Many rows repeat their neighbours' predictors ({first_few(repeated)}), as points "
        "that carry their tract's values do, or the years of a panel. They are not "
        "separate evidence, so the test for constant slopes does not hold. Average the "
        "rows of each place, or use SpatialFusion with (1 | tract) or groups=, or with "
        "unit= (and time= for a panel) and the places' w."
    )


def _check_not_stacked(design: Design) -> None:
    """Refuse a graph built from a long table, with each place or the whole map repeated."""
    graph, n = design.adjacency, design.n
    count, piece = csgraph.connected_components(graph, directed=False)
    degree = np.diff(graph.indptr)
    # Rows with the same neighbours get the same sum of arbitrary whole numbers.
    marks = np.random.default_rng(0).integers(2**30, size=n).astype(float)
    sums = (graph + sparse.eye_array(n)) @ marks
    _, groups, sizes = np.unique(sums, return_inverse=True, return_counts=True)
    twins = (sizes[groups] > 1) & (degree + 1 < np.bincount(piece)[piece])
    if (twins.mean() > 0.9 and len(sizes) >= 10) or (
        count > 1 and _is_copied(design, piece)
    ):
        raise ValueError(f"w holds each place several times. {PANEL}")


def _is_copied(design: Design, piece: Array) -> bool:
    """Whether the two largest pieces are one map, with much the same predictors."""
    one, other = (np.flatnonzero(piece == k) for k in np.argsort(-np.bincount(piece))[:2])
    graph = design.adjacency
    if len(one) != len(other) or len(one) < 20:
        return False
    if (graph[one][:, one] != graph[other][:, other]).nnz:
        return False
    both = design.used[one] & design.used[other]
    a, b = (design.slopes()[rows[both]] for rows in (one, other))
    return bool(np.sum((a - b) ** 2) < 0.4 * np.sum(a**2 + b**2))
