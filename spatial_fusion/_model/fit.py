"""One pattern's model at given parameters, and how well it predicts what it leaves out."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._data.new_data import Rows
from .._support.cached import cached_property
from .._support.typing import Array
from .components.base import Component
from .components.linear import Slopes
from .families.base import Family
from .families.outliers import Widths
from .linalg.dense import chunks
from .linalg.sparse_columns import SparseColumns
from .linalg.system import Shape, spans_of
from .newton import Limits
from .parameters import Parameter, Theta
from .posterior import Posterior
from .sample import Sample
from .serial import PRIOR, SERIAL, Serial

_FIRST_PATCHINESS = 0.05  # all but even
_FIRST_ERROR, _LEAST_SIZE = 0.05, 0.02  # variances, for a first guess at what counts leave
_SURE = 1 - 1e-6  # a membership whose doubt is not worth computing


@dataclass(frozen=True, eq=False)
class Sites:
    """Expectation propagation's normal approximation to each row's likelihood.

    It makes the model normal and linear, and is held while the parameters move.
    """

    target: Array
    sampling: Array  # each count's variance about its row's linear predictor
    widening: Array  # the factor on each row's error, for being an outlier
    proportions: Array  # of normal errors, and of the wider kinds
    doubt: Array  # each row's variance from not knowing its regime
    family: Family  # with its own parameters
    patchiness: float = _FIRST_PATCHINESS
    rho: float = 0.0  # where a spatial lag's Jacobian is taken as a parabola
    unspent: float = 1.0  # its weight: the share of rows that free coefficients leave


@dataclass(frozen=True, eq=False)
class Fit:
    """A model at given parameters. ``size`` is about the variance that OLS leaves."""

    sample: Sample
    components: tuple[Component, ...]
    theta: Theta
    sites: Sites
    size: float
    converged: bool = False
    limits: Limits = field(default_factory=dict)
    doubts: dict[Component, Array] = field(default_factory=dict)  # from each partition
    kept: dict[str, Shape] = field(default_factory=dict)  # for the next fit to take over

    @classmethod
    def start(cls, sample: Sample, components: tuple[Component, ...]) -> Fit:
        family = sample.family
        if sample.spatial and family.parameters:  # the fields start with half of it
            dispersion, *others = family.parameters
            family = replace(family, parameters=(dispersion / 2, *others))
        target, sampling = sample.working(family.tangent(family.rough()))
        size = np.average(target**2 - sampling, weights=1 / (sampling + _FIRST_ERROR))
        proportions = family.widths if sample.spatial else np.ones(1)
        sites = Sites(target, sampling, 1 + 0 * target, proportions, 0 * target, family)
        return cls(sample, (), {}, sites, max(size, _LEAST_SIZE)).using(components)

    def using(self, components: tuple[Component, ...], doubt: Array | None = None) -> Fit:
        """Go on from here with other components. ``doubt`` is the first one's."""
        doubts = {each: own for each, own in self.doubts.items() if each in components}
        doubts |= {} if doubt is None else {components[0]: doubt}
        total = sum(doubts.values(), 0 * self.sites.doubt)
        other = replace(
            self,
            components=components,
            sites=replace(self.sites, doubt=total),
            doubts=doubts,
            kept=dict(self.kept),
        )
        theta = {
            n: self.theta.get(n, p.start(self.size)) for n, p in other.parameters.items()
        }
        same = theta.keys() == self.theta.keys() and other.count == self.count > 1
        return replace(other, theta=theta, limits=self.limits if same else {})

    def without(self, *terms: str) -> Fit:
        """With no pattern of their own for these terms."""
        kept = (each for each in self.components if not set(each.varies) & set(terms))
        return self.using(tuple(kept))

    def release(self) -> None:
        """Free the large arrays, which are computed again if they are needed."""
        for name in ("posterior", "columns", "information"):
            vars(self).pop(name, None)
        self.kept.update({name: each.light() for name, each in self.kept.items()})

    def marked(self, *, converged: bool) -> Fit:
        """Return a copy with all that was computed, which either can release alone."""
        other = replace(self)
        vars(other).update(vars(self), kept=dict(self.kept), converged=converged)
        return other

    def shared(self) -> Fit:
        """Return a copy for another step, with the same arrays."""
        return self.marked(converged=self.converged)

    def light(self) -> Fit:
        """Return a copy without the large arrays that follow from the parameters."""
        return replace(self, kept={name: each.light() for name, each in self.kept.items()})

    @property
    def slopes(self) -> Slopes:
        """The partition that was last set."""
        return self.partitions[0]

    @property
    def partitions(self) -> list[Slopes]:
        """They come before all other components."""
        return [each for each in self.components if isinstance(each, Slopes)]

    @property
    def costly(self) -> list[Component]:
        """The curves, surfaces and drifts: what is dense and has a variance of its own."""
        dense = (c for c in self.components if c.name in c.parameters and not c.is_sparse)
        return [each for each in dense if each.role != "level"]

    @property
    def count(self) -> int:
        return self.slopes.membership.shape[1] if self.components else 0

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        errors = self.sample.errors
        found = {} if errors is None else errors.parameters(self.sites.patchiness)
        found |= {SERIAL: PRIOR} if self.sample.lags.any() else {}
        return found | {
            n: p for each in self.components for n, p in each.parameters.items()
        }

    @property
    def error_columns(self) -> Array:
        errors, cache = self.sample.errors, self.sample.cache.columns
        if errors is not None and errors not in cache:
            cache[errors] = errors.columns(self.sample.rows)
        return cache[errors]

    @cached_property
    def error(self) -> Array:
        """The variance of each row's independent error, were it no outlier."""
        if self.sample.errors is None:
            return 0 * self.sites.doubt
        return self.sample.errors.variance(self.error_columns, self.theta)

    @property
    def variance(self) -> Array:
        """The variance of each row's target about its signal."""
        sites = self.sites
        return self.error * sites.widening + sites.sampling + sites.doubt

    @cached_property
    def serial(self) -> Serial:
        return Serial(self.sample.lags, float(np.tanh(self.theta.get(SERIAL, 0))))

    def _shape(self, component: Component) -> Shape:
        old = self.kept.get(component.name)
        if old is None or old.component is not component:
            self.kept[component.name] = Shape(component, self.theta)
        else:
            self.kept[component.name] = old.at(self.theta)
        return self.kept[component.name]

    def columns_of(self, component: Component) -> Array:
        """Return a dense component's columns. Shared ones never move, and are cached."""
        cache, rows = self.sample.cache.columns, self.sample.rows
        if component.role == "shared" and component not in cache:
            cache[component] = component.columns(rows, self.theta)
        return (
            cache[component] if component in cache else component.columns(rows, self.theta)
        )

    @cached_property
    def columns(self) -> Array:
        """The dense components' columns, before any serial correlation is taken out."""
        parts = [self.columns_of(each) for each in self.components if not each.is_sparse]
        return np.ascontiguousarray(np.hstack(parts))

    @property
    def fields(self) -> SparseColumns:
        """The sparse components' columns, likewise."""
        sample = self.sample
        parts = tuple(each for each in self.components if each.is_sparse)
        if parts not in sample.cache.columns:
            shapes = list(map(self._shape, parts))
            sample.cache.columns[parts] = SparseColumns(
                shapes, sample.rows, sample.owners, sample.cache
            )
        return sample.cache.columns[parts]

    @cached_property
    def posterior(self) -> Posterior:
        """The posterior. Where errors are serially correlated, its rows are innovations."""
        sites, serial = self.sites, self.serial
        return Posterior(
            serial(self.columns),
            self.fields.with_values(serial(self.fields.values)),
            list(map(self._shape, self.components)),
            self.theta,
            self.variance,
            serial(sites.target),
            self._mixing,
            self._lag_prior[0],
        )

    @cached_property
    def _lag_prior(self) -> tuple[Array | float, Array]:
        """The dense coefficients' prior means, and the global ones' further precision."""
        lag, sites = self.sample.lag, self.sites
        if lag is None:
            return 0.0, np.empty((0, 0))
        centre, precision = np.zeros(self.columns.shape[1]), np.zeros(self.sample.design.q)
        first = sum(each.membership.shape[1] * each.width for each in self.partitions)
        centre[first + lag.at], precision[lag.at] = lag.prior(sites.rho, sites.unspent)
        return centre, np.diag(precision)

    def _mixing(self, posterior: Posterior) -> Array:
        """The slopes' expected products, less the products of their expectations.

        With it, each unit counts in every regime that it may be in, as in EM.
        """
        blocks = [self._mixing_of(each, posterior) for each in self.partitions]
        blocks.append(self._lag_prior[1])
        spans = spans_of([*map(len, blocks)])  # SciPy's block_diag is slow for small ones
        found = np.zeros((spans[-1].stop, spans[-1].stop))
        for span, block in zip(spans, blocks, strict=True):
            found[span, span] = block
        return found

    def _mixing_of(self, slopes: Slopes, posterior: Posterior) -> Array:
        membership, count, p = slopes.membership, slopes.membership.shape[1], slopes.width
        doubtful = membership.max(axis=1) < _SURE
        if not doubtful.any():
            return np.zeros((count * p, count * p))
        varying = self.serial(slopes.varying(self.sample.rows))
        if slopes.members is None:
            grams = posterior.unit_products(varying, known_coefs=True)
        else:
            grams = posterior.member_products(varying, slopes.members)
            first = np.unique(slopes.members, return_index=True)[1]
            membership, doubtful = membership[first], doubtful[first]
        shares = membership[doubtful]
        weighted = (shares[:, :, None, None] * grams[doubtful, None]).reshape(
            len(shares), -1
        )
        blocks = -(shares.T @ weighted).reshape(count, count, p, p)
        blocks[np.diag_indices(count)] += weighted.sum(axis=0).reshape(count, p, p)
        return blocks.transpose(0, 2, 1, 3).reshape(count * p, -1)

    @cached_property
    def widths(self) -> Widths:
        (residual, known), sites = self.posterior.left_out, self.sites
        return Widths(
            residual**2 + sites.doubt,
            known + sites.sampling,
            self.error,
            sites.proportions,
        )

    def log_densities(self, shifts: Array) -> Array:
        """Return each outcome's log density given all other rows, at each shift of mean."""
        (residual, known), sample = self.posterior.left_out, self.sample
        scale = sample.baseline.scale
        means = (self.sites.target - residual)[:, None] + shifts
        return self.sites.family.log_densities(
            sample.offset[:, None] + scale * means,
            scale**2 * known,
            scale**2 * self.error,
            self.sites.proportions,
        )

    def unit_scores(self) -> Array:
        """The log density of each unit's outcomes given those of all other units."""
        owners, posterior = self.sample.owners, self.posterior
        scores = owners.total(self.log_densities(np.zeros((len(self.error), 1)))[:, 0])
        if (lag := self.sample.lag) is not None:
            whole = lag.jacobian(lag.rho(posterior.of("globals")))[0]
            scores = scores + whole * owners.counts / len(self.error)
        if not owners.several:
            return scores
        # The rows of a unit inform each other. The normal sites say by how much.
        variance = posterior.variance / posterior.residual_dof
        apart = np.log(2 * np.pi * variance) + posterior.left_out[0] ** 2 / variance
        return (
            scores
            + posterior.unit_scores()
            + owners.total(apart / 2 + np.log(self.serial.gain))
        )

    def coefs(self) -> dict[str, Array]:
        return {each.name: self.posterior.of(each.name) for each in self.components}

    def level(self, rows: Rows) -> Array:
        """Return the spatial effect at these rows, with any steps in it."""
        parts = (each for each in self.components if each.role == "level")
        own = [c.columns(rows, self.theta) @ self.posterior.of(c.name) for c in parts]
        return np.sum(own, axis=0)

    def unit_coefs(self, coefs: dict[str, Array]) -> Array:
        """Each unit's coefficients of the scaled varying columns, less the baseline's."""
        own = {each: coefs[each.name] for each in self.components}
        return unit_slopes(self.sample, own, self.theta)


def unit_slopes(sample: Sample, coefs: dict[Component, Array], theta: Theta) -> Array:
    """How these components change in each unit as each varying column moves by one."""
    units, found = sample.units, np.zeros((sample.n, sample.p + 1))
    for some in chunks(np.arange(sample.n)):
        own = units.take(some)
        for k, move in enumerate(np.eye(sample.p + 1)[:, 1:]):
            rows = replace(own, varying=own.varying + move)
            for each in (each for each in coefs if each.role == "slopes"):
                found[some, k] += each.columns(rows, theta) @ coefs[each]
    return found[:, 1:] - found[:, :1]
