"""A ``SpatialFusion`` of format 3, as today's records with the numbers that it had."""

from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from .._data.design import Design
from .._data.formula.outcome_scale import shift_of
from .._data.formula.parsing import Terms
from .._data.new_data import Rows
from .._data.patterns import PATTERNS
from .._inference.analysis import Analysis
from .._inference.quantities.prediction import Forecast, mixture
from .._inference.tests.records import NO_TEST, RegimeTest
from .._model.estimate import Estimate
from .._model.families.base import Moments
from .._report.spatial_findings import Labels
from .schema import SCHEMA as TODAY


@dataclass(frozen=True)
class Fits:
    """Its analysis. ``patterns`` holds the estimates, with any "mixed" and "given" one."""

    patterns: dict[str, Estimate]
    weights: dict[str, float]
    baseline: Any
    separated: bool
    test: Any
    term_tests: dict[str, Any]
    regions_test: Any
    path: Any
    from_path: bool
    agreement: float
    unsettled: tuple[str, ...]
    even: Any = None
    even_share: float = 0.0
    detectable: dict[str, float] = field(default_factory=dict)
    distinct: dict[str, float] = field(default_factory=dict)
    shared_by: tuple[str, ...] = ()
    straight_p: float = np.nan
    straight: Any = None
    straight_share: float = 0.0
    straight_even: Any = None
    level_test: Any = NO_TEST
    jumps: Any = None
    term_regions_tests: dict[str, Any] = field(default_factory=dict)
    picked: str | None = None
    rivals: dict[str, Any] = field(default_factory=dict)
    agreements: dict[str, float] = field(default_factory=dict)
    comparison: Any = None
    time_tests: dict[str, Any] = field(default_factory=dict)
    spillover_tests: dict[str, float] = field(default_factory=dict)
    too_fine: tuple[str, ...] = ()

    @property
    def plainer(self) -> list[tuple[Any, float]]:
        """The fits with even errors or no curves, and their shares of the mean."""
        even, straight = self.even_share, self.straight_share
        both = even * straight * (self.straight_even is not None)
        found = [
            (self.even, even * (1 - straight)),
            (self.straight, straight - both),
            (self.straight_even, both),
        ]
        return [(fit, share) for fit, share in found if fit is not None]


@dataclass(eq=False, repr=False)
class Opened(Analysis):
    """It averaged the patterns' errors too and, on a link, weighed each row apart."""

    stored: Any

    def rho(self, design: Design, alone: Estimate | None) -> float:
        return super().rho(design, alone or self.chosen)

    def forecast(
        self, design: Design, rows: Rows, alone: Estimate | None, *, with_variance: bool
    ) -> Forecast:
        old, predict = self.stored, partial(_predicted, design, rows, with_variance)
        fits = [(old.patterns[key], share) for key, share in old.weights.items() if share]
        fits, plainer = ([(alone, 1.0)], []) if alone else (fits, old.plainer)
        parts = [predict(fit.predictor) for fit, _ in fits]
        weights = np.array([share for _, share in fits])[:, None]
        if not design.family_record.is_linear:
            weights = (
                weights / np.maximum([p.variance + p.error for p in parts], 1e-100) ** 2
            )
        found = mixture(parts, weights / weights.sum(axis=0))
        parts, taken = [predict(fit) for fit, _ in plainer], [w for _, w in plainer]
        both = mixture([found, *parts], np.array([1 - sum(taken), *taken])[:, None])
        return Forecast(
            both.mean,
            both.variance,
            found.error,
            np.sum([share * each.noise.widths for each, share in fits], axis=0),
            design.outcomes,
            rows.exposure,
            averaged=any(part.role == "level" for part in fits[0][0].parts),
        )


def _predicted(design: Design, rows: Rows, with_variance: bool, fit: Any) -> Moments:
    """Under other columns, a fitted count's variance only ever grew."""
    if (
        rows.own is None
        or design.family_record.error_is_noise
        or rows.are_as_fitted(design)
    ):
        return fit(design, rows, with_variance=with_variance)
    found = fit(design, replace(rows, own=None), with_variance=with_variance)
    usual, fitted = (Moments(*each) for each in fit.known[:, :, rows.own])
    own = (
        found.mean + fitted.mean - usual.mean,
        fitted.variance + np.maximum(found.variance - usual.variance, 0),
        fitted.error,
    )
    return Moments(*np.where(rows.were_fitted(design), own, found))


def with_caution(labels: Any, too_fine: tuple[str, ...]) -> Any:
    """Its report doubted these terms' borders, which no fine surface had yet to rival."""
    note = (
        f"The regimes of {', '.join(too_fine)} lie in small pieces, so do not read their "
        "edges as borders. A new fit sets them against finer surfaces."
    )
    return replace(labels, notes=(*labels.notes, note))


def opened(design: Design, old: Fits) -> Opened:
    return Opened(**as_today(design, old), stored=old)


def as_today(design: Design, old: Fits) -> dict[str, Any]:
    """Return the fields of today's ``Analysis``."""
    estimates = {key: _named(design, old, key) for key in old.patterns}
    varying = [key for key in PATTERNS[1:] if key in estimates and old.test[1] <= 0.05]
    best = max(varying, key=lambda key: estimates[key].score, default="constant")
    chosen, left = estimates[old.picked or best], 1 - sum(w for _, w in old.plainer)
    shares = {estimates[key].pattern: share for key, share in old.weights.items()}
    fits = [(estimates[key].predictor, left * w) for key, w in old.weights.items() if w]
    found = {f.name: getattr(old, f.name, None) for f in fields(Analysis)}
    for name in ("test", "level_test", "regions_test"):
        found[name] = RegimeTest(*getattr(old, name))
    for name in ("term_tests", "term_regions_tests", "time_tests"):
        found[name] = {term: RegimeTest(*each) for term, each in getattr(old, name).items()}
    return (
        found
        | {name: estimates.get(name) for name in PATTERNS}
        | {"chosen": chosen, "insisted": estimates.get("given")}
        | {"weights": {name: shares[name] for name in PATTERNS if name in shares}}
        | {"blend": (*fits, *old.plainer)}
        | {"unscaled_p": np.nan, "spillovers": {}}
        | {"from_path": old.from_path and bool(old.path.points)}
    )


def _named(design: Design, old: Fits, key: str) -> Estimate:
    """Add what an estimate has since come to say of itself."""
    own = old.patterns[key]
    kinds = [key] if key in PATTERNS else own.slope_patterns.values()
    return replace(
        own,
        pattern=next(
            (k for k in ("regimes", "regions", "smooth") if k in kinds), "constant"
        ),
        patterns=own.patterns or dict.fromkeys(design.encoding.term_spans, key),
        rivals=old.rivals if key == "mixed" else {},
        agreement=old.agreement if key == "regimes" else old.agreements.get(key, np.nan),
    )


@dataclass(frozen=True)
class DesignWithDummies(Design):
    """Fixed effects that were fitted as a column for each place."""

    place_dummies: str = ""

    @property
    def absorbed(self) -> bool:
        return False

    @property
    def level_names(self) -> list[str]:
        own = (c for c in self.encoding.covariates if c.name == self.place_dummies)
        return [*super().level_names, *next(own).names]


_TAG = "design with dummies"
SCHEMA = {
    _TAG: (DesignWithDummies, {**TODAY["design"][1], "place_dummies": "place_dummies"}),
    "fits": (Fits, {each.name: each.name for each in fields(Fits)}),
}


def retagged(state: dict[str, Any]) -> dict[str, Any]:
    if not state.get("design", {}).get("place_dummies"):
        return state
    return state | {"design": state["design"] | {"kind": _TAG}}


def with_todays_source(labels: Labels, design: Design) -> Labels:
    """Add what a source has since come to hold: its periods, and its outcome's shift."""
    if (source := labels.source) is None:
        return labels

    def constant(text: str) -> float | None:
        if terms.column(text):
            return None
        try:
            values = {n: v for n, (kind, v) in source.scope.items() if kind == "value"}
            return float(eval(text, values))
        except (NameError, TypeError):  # it reads a column, or has a value for each row
            return None

    terms = Terms(source.formula, source.columns, source.scope)
    shift = shift_of(terms, constant)
    return replace(labels, source=replace(source, shift=shift, timeline=design.timeline))
