"""The bootstrap of a spatial fit: new outcomes from its model, each fitted again."""

from dataclasses import replace

import numpy as np

from .._inputs.design import Design
from .._inputs.options import Options
from .._noise.families import rate_of
from .._noise.field import Autoregression
from .._noise.outliers import SCALES
from .._noise.serial import Serial
from .._patterns.estimate import Estimate, shared_columns
from .._patterns.structure import broad_vectors, departures, structure
from .._support.typing import Array
from .analysis import Analysis, Model, analyse
from .bootstrap import Draw, Drawn

_ATTEMPTS = 20


class World:
    """One pattern's fit as a source of outcomes.

    The spatial effect, the errors and any surfaces are drawn anew at their fitted sizes:
    the fitted ones are smoothed, and would be too easy to recover.
    """

    def __init__(
        self, design: Design, model: Model, analysis: Analysis, pattern: str
    ) -> None:
        self.design, self.model, self.pattern = design, model, pattern
        self.estimate, self.sample = analysis.estimates[pattern], model.prepare(design)
        self.columns = shared_columns(design, analysis.scales, design.varying, design.fixed)

    def draw(self, options: Options, seed: np.random.SeedSequence) -> Draw:
        rng = np.random.default_rng(seed)
        for _ in range(_ATTEMPTS):
            design, labels, coefs = self.outcome(rng)
            # Rare events can all fail to happen, and a small map can lose its regimes.
            if np.ptp(design.y[design.used]) > 0:
                found = analyse(design, self.model, options, only=self.pattern).estimates
                if self.pattern in found:
                    break
        else:
            raise ValueError(
                f"{_ATTEMPTS} simulated outcomes in a row could not be fitted, so these "
                "data are too few for a bootstrap. Use params_se."
            )
        truth = self._drawn(self.estimate, labels)
        draw = Draw.of(truth, self._drawn(found[self.pattern], found[self.pattern].labels))
        if self.pattern != "smooth":
            return draw
        moved = self.estimate.unit_coefs + coefs - found["smooth"].unit_coefs
        by_unit = self._by_term(moved, self.estimate.shared)[0]
        mirrored = draw.mirrored._replace(by_unit=by_unit)
        return draw._replace(found=draw.found._replace(by_unit=by_unit), mirrored=mirrored)

    def _by_term(self, coefs: Array, shared: Array) -> tuple[Array, Array]:
        coefs, shared = self.design.unscale(coefs, shared[: self.design.q])
        return coefs @ self.design.encoding.to_terms.T, shared

    def _drawn(self, estimate: Estimate, labels: Array) -> Drawn:
        return Drawn(labels, *self._by_term(estimate.coefs, estimate.shared))

    def outcome(self, rng: np.random.Generator) -> tuple[Design, Array, Array]:
        """A new outcome, with the regimes and the scaled coefficients behind it."""
        design, estimate, sample = self.design, self.estimate, self.sample
        back, (varying, shared) = np.argsort(sample.order), self.columns
        chances = estimate.membership.cumsum(axis=1)[:, :-1]
        labels = (rng.random((sample.n, 1))[back] > chances).sum(axis=1)
        level, moves = (each[back] for each in self._surfaces(rng))
        centred = varying - varying[sample.rows].mean(axis=0)
        linear = np.sum(
            varying * estimate.coefs[labels][design.units] + centred * moves[design.units],
            axis=1,
        )
        linear += shared @ estimate.shared + level[design.units]
        rows = np.flatnonzero(design.used)
        rows = (
            rows[np.argsort(back[design.units[rows]], kind="stable")]
            if len(rows) > len(sample.rows)
            else sample.rows
        )
        linear, y = linear[rows] + self._errors(rows, rng), design.y.copy()
        if design.exposure is None:
            y[rows] = linear
        elif design.family == "binomial":
            y[rows] = rng.binomial(
                design.exposure[rows].astype(np.int64), rate_of(linear, True)
            )
        else:
            y[rows] = rng.poisson(np.minimum(design.exposure[rows] * np.exp(linear), 1e15))
        return replace(design, y=y), labels, estimate.coefs[labels] + moves

    def _surfaces(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each unit's level and its slopes' departures, in the sample's order."""
        sample, noise = self.sample, self.estimate.noise
        terms = structure(
            sample, smooth=tuple(sample.terms) if self.pattern == "smooth" else ()
        )
        coefs = (
            sample.scales.scale
            * rng.normal(size=terms.columns.shape[1])
            / np.sqrt(terms.prior(noise.theta))
        )
        moves = departures(sample, terms, coefs[:, None], slice(None))[:, :, 0]
        level = np.sqrt(noise.lasting) * rng.normal(size=sample.n)
        if "broad" in terms.blocks:
            level += broad_vectors(sample) @ coefs[terms.blocks["broad"].span]
        if sample.spatial:
            field = Autoregression(sample.graph, sample.factorise, noise.rho)
            level += np.sqrt(noise.field) * field.draw(rng)
        return level, moves @ sample.scales.to_white

    def _errors(self, rows: Array, rng: np.random.Generator) -> Array:
        noise, lags = self.estimate.noise, self.sample.lags
        widths = rng.choice(SCALES[: len(noise.widths)], len(rows), p=noise.widths)
        errors = np.sqrt(noise.error[rows] * widths) * rng.normal(size=len(rows))
        return errors if lags is None else Serial(lags, noise.phi).undo(errors)
