"""What a spatial fit found: each pattern's estimate, the tests, and how it predicts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._data.design import Design
from .._data.new_data import Rows
from .._data.patterns import PATTERNS, read_pattern
from .._data.scales import SCALES
from .._data.terms import bending_terms, read_curvature
from .._model import assembly
from .._model.estimate import Estimate
from .._model.fit import Fit
from .._model.lag import LARGEST
from .._model.predictor import Predictor
from .._model.sample import prepare
from .._search.path.records import Search
from .._support.checks import check_choice
from .._support.typing import Array
from .quantities.prediction import Forecast, Smearing, mixture
from .quantities.within import Comparison
from .tests.jumps import Jumps
from .tests.records import RegimeTest
from .tests.variation import LEVEL

# Fits, each with its weight in a prediction.
Blend = tuple[tuple[Predictor, float], ...]


@dataclass(frozen=True)
class Model:
    """The options that define the model. See ``SpatialFusion`` for each."""

    pattern: str | dict[str, str] = "auto"
    errors: str = "spatial"
    curvature: bool | tuple[str, ...] = True
    scale: str = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "pattern", read_pattern(self.pattern))
        check_choice("errors", self.errors, ("spatial", "independent"))
        check_choice("scale", self.scale, ("auto", *SCALES))
        object.__setattr__(self, "curvature", read_curvature(self.curvature))

    def shown(self, analysis: Analysis) -> Estimate | None:
        """Return the estimate that ``pattern`` asks for, if there is one."""
        if isinstance(self.pattern, dict):
            return analysis.insisted
        return getattr(analysis, "chosen" if self.pattern == "auto" else self.pattern)

    def start(self, design: Design) -> Fit:
        """Return the fit with constant slopes, before any parameter is estimated."""
        bending = bending_terms(design.encoding, self.curvature)
        sample = prepare(design, spatial=self.errors == "spatial")
        return Fit.start(sample, assembly.constant(sample, bending))


@dataclass(eq=False, repr=False)
class Analysis:
    """The results of a fit. ``Procedure`` computes each when it is first asked for."""

    baseline: Array  # the coefficients of the scaled columns by OLS or the GLM
    separated: bool

    # One pattern for all terms at once.
    constant: Estimate
    smooth: Estimate | None
    regimes: Estimate | None
    regions: Estimate | None
    path: Search  # the fusion path behind ``regimes``
    from_path: bool  # False if no partition of the path survived, and surfaces were cut

    # Each term's own pattern. ``chosen`` may be one of those above.
    chosen: Estimate
    insisted: Estimate | None  # where ``pattern`` is a dict

    test: RegimeTest  # of constant slopes
    term_tests: dict[str, RegimeTest]
    shared_by: tuple[str, ...]  # terms that vary together, though no one of them must
    detectable: dict[str, float]  # see ``SurfacesTest.detectable``
    straight_p: float  # of that test with no curves, where they could be why p is large
    unscaled_p: float  # and on the outcome's own scale, where another was chosen
    level_test: RegimeTest
    jumps: Jumps | None
    regions_test: RegimeTest
    term_regions_tests: dict[str, RegimeTest]
    time_tests: dict[str, RegimeTest]
    spillovers: dict[str, tuple[float, float]]  # see ``lag.spillover_tests``
    part_tests: dict[str, RegimeTest] | None  # None in a fit stored without them
    comparison: Comparison | None  # of a panel

    weights: dict[str, float]  # of the patterns that the verdict weighed
    blend: Blend

    @property
    def varies(self) -> bool:
        return bool(self.test.p <= LEVEL)

    def candidate(self, pattern: str) -> Estimate | None:
        """Return a pattern's estimate. The chosen one stands for its own pattern."""
        return self.chosen if pattern == self.chosen.pattern else getattr(self, pattern)

    def candidates(self, *, weighed: bool = False) -> dict[str, Estimate]:
        """Return every pattern's estimate, or only those that the verdict weighed."""
        names = self.weights if weighed else PATTERNS
        return {name: found for name in names if (found := self.candidate(name))}

    def blend_of(self, alone: Estimate | None) -> Blend:
        """Return the fits that predict: one estimate's ``alone``, or all."""
        if alone is None:
            return self.blend
        assert alone.predictor is not None
        return ((alone.predictor, 1.0),)

    def rho(self, design: Design, alone: Estimate | None) -> float:
        """Return the spatial lag's coefficient in predictions."""
        assert design.lag_at is not None
        at, total = design.p + design.lag_at, 0.0
        for fit, weight in self.blend_of(alone):
            own = fit.coefs[[each.name for each in fit.components].index("globals")]
            total += weight * (fit.base[at] + fit.scale * own[design.lag_at])
        return min(total / design.scaling[1][at], LARGEST)

    def forecast(
        self, design: Design, rows: Rows, alone: Estimate | None, *, with_variance: bool
    ) -> Forecast:
        """Predict these rows by the weighted fits. The errors are one estimate's."""
        fits, weights = zip(*self.blend_of(alone), strict=True)
        parts = [fit(design, rows, with_variance=with_variance) for fit in fits]
        mean, variance, _ = mixture(parts, np.array(weights)[:, None])
        own = alone or self.chosen
        assert own.predictor is not None
        left_out = own.noise.left_out[design.used]
        return Forecast(
            mean,
            variance,
            parts[fits.index(own.predictor)].error,
            own.noise.widths,
            replace(design.outcomes, parameters=own.noise.parameters),
            rows.exposure,
            averaged=any(part.role == "level" for part in own.parts),
            smearing=Smearing.of(design.scale, left_out) if design.scale else None,
        )
