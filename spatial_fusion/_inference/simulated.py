"""The bootstrap of a spatial fit: new outcomes from its model, each fitted again."""

from dataclasses import replace

import numpy as np

from .._data.design import Design
from .._data.encoding import CONSTANT
from .._data.new_data import Rows
from .._data.options import Options
from .._model import assembly
from .._model.components.steps import LevelSteps
from .._model.estimate import Estimate
from .._model.families.outliers import SCALES
from .._model.fit import unit_slopes
from .._model.linalg.system import Shape
from .._model.sample import in_model
from .._model.serial import Serial
from .._support.typing import Array
from .analysis import Model
from .bootstrap import Draw, Drawn
from .lag import rho_of, spread
from .refits import Refits, Refitted

_ATTEMPTS = 20  # at one draw; if all fail, most would


class World:
    """One pattern's fit as a source of outcomes.

    The spatial effect, the errors and any surfaces are drawn anew at their fitted sizes:
    the fitted ones are smoothed, and would be too easy to recover.
    """

    def __init__(self, design: Design, model: Model, estimate: Estimate) -> None:
        self.design, self.estimate = design, estimate
        start, theta = model.start(design), estimate.theta
        self.sample = start.sample.focused(estimate.focus)
        self.smooth = [
            t for t in self.sample.terms if estimate.patterns[t.name] == "smooth"
        ]
        self.components = (
            *(
                c
                for c in start.components
                if c.name in theta and (c.is_sparse or c.role != "shared")
            ),
            *assembly.surfaces(self.sample, self.smooth),
            *estimate.fine_surfaces,
        )

    def draw(self, refits: Refits, options: Options, seed: np.random.SeedSequence) -> Draw:
        rng = np.random.default_rng(seed)
        for _ in range(_ATTEMPTS):
            design, labels, coefs = self.outcome(rng)
            # Rare events can all fail to happen, and a small map can lose its regimes.
            if np.ptp(design.y[design.used]) > 0 and (found := refits(design, options)):
                break
        else:
            raise ValueError(
                f"{_ATTEMPTS} simulated outcomes in a row could not be fitted, so these "
                "data are too few for a bootstrap. Use params_se."
            )
        truth = _drawn(self.design, self.estimate, labels)
        draw = Draw.of(truth, _drawn(design, found, found.labels))
        if not self.smooth:
            return draw
        # A surface's draws are its estimate, moved by the opposite of each draw's error.
        own = np.any([term.to_white.any(axis=1) for term in self.smooth], axis=0)
        own[0] |= self.design.encoding.regime_constant and len(self.estimate.coefs) == 1
        moved = self.estimate.unit_coefs + coefs - found.unit_coefs
        shown = np.abs(self.design.encoding.to_terms) @ own > 0
        by_unit = _by_term(self.design, moved, self.estimate.shared)[0]
        first, second = (
            side._replace(by_unit=np.where(shown, by_unit, side.at(slice(None))))
            for side in (draw.found, draw.mirrored)
        )
        return draw._replace(found=first, mirrored=second)

    def outcome(self, rng: np.random.Generator) -> tuple[Design, Array, Array]:
        """A new outcome, with the regimes and the scaled coefficients behind it."""
        design, estimate, sample = self.design, self.estimate, self.sample
        back, theta = np.argsort(sample.order), estimate.theta
        chances = estimate.membership.cumsum(axis=1)[:, :-1]
        lots = rng.random((sample.n, 1))[back if design.members is None else design.members]
        labels = (lots > chances).sum(axis=1)
        positions = sample.positions
        if len(positions) < design.used.sum():  # trials were summed
            positions = np.flatnonzero(design.used)
            positions = positions[np.argsort(back[design.units[positions]], kind="stable")]
        rows = in_model(design, sample.order, Rows.of(design, positions))
        linear = np.sum(
            rows.varying * estimate.coefs[labels][design.units[positions]], axis=1
        )
        linear += (
            np.hstack([c.columns(rows, theta) for c in estimate.rule]) @ estimate.shared
        )
        linear += self._level_steps(rows) + rows.offsets
        drawn = {}
        for each in self.components:
            deviation = sample.baseline.scale * np.exp(theta[each.name] / 2)
            drawn[each] = deviation * Shape(each, theta).draw(rng, 1)[:, 0]
            linear += each.columns(rows, theta) @ drawn[each]
        y = design.y.copy()
        y[positions] = replace(sample.family, parameters=estimate.noise.parameters).draw(
            linear + self._errors(positions, rng), rows.exposure, rng
        )
        if design.scale is not None:
            y[positions] = design.scale.inverse(y[positions])
        moves = unit_slopes(sample, drawn, theta)[back]
        rho = rho_of(design, estimate)
        other = replace(design, y=y) if rho is None else spread(design, rho, y)
        return other, labels, estimate.coefs[labels] + moves

    def _level_steps(self, rows: Rows) -> Array | float:
        predictor = self.estimate.predictor
        if predictor is None or CONSTANT not in self.estimate.partitions:
            return 0.0
        pairs = zip(predictor.components, predictor.coefs, strict=True)
        steps, levels = next((c, own) for c, own in pairs if isinstance(c, LevelSteps))
        return predictor.scale * levels[rows.carry(steps.membership).argmax(axis=1)]

    def _errors(self, rows: Array, rng: np.random.Generator) -> Array:
        noise, lags = self.estimate.noise, self.sample.lags
        widths = rng.choice(SCALES[: len(noise.widths)], len(rows), p=noise.widths)
        errors = np.sqrt(noise.error[rows] * widths) * rng.normal(size=len(rows))
        return Serial(lags, noise.phi).undo(errors) if lags.any() else errors


def _by_term(design: Design, coefs: Array, shared: Array) -> tuple[Array, Array]:
    coefs, shared = design.unscale(coefs, shared[: design.q])
    return coefs @ design.encoding.to_terms.T, shared


def _drawn(design: Design, estimate: Estimate | Refitted, labels: Array) -> Drawn:
    return Drawn(labels, *_by_term(design, estimate.coefs, estimate.shared))
