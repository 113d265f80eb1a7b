"""The attributes of one pattern of a spatial fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from libpysal.weights import W

from .._inputs.design import Design
from .._inputs.graph import as_w
from .._inputs.new_data import Rows
from .._inputs.spillover import spilled
from .._regimes.tables import path_table
from .._support.checks import check_choice, check_level
from .._support.typing import Array
from . import tables
from .analysis import Analysis, Model
from .by_period import period_table
from .curves import Rule
from .doubt import hedged_membership, pattern_variance
from .effects import coefficient_table
from .evidence import varies_table, weigh
from .forecasts import ahead
from .impacts import Impacts
from .lag import in_equilibrium, rho_of
from .over_time import paths
from .patterns import jump_table, term_clusters, term_patterns
from .prediction import Forecast
from .records import RegimeTest
from .within import within_between


class SpatialResult:
    """What ``SpatialFusion`` holds. Its docstring describes each attribute."""

    def __init__(self, design: Design, model: Model, analysis: Analysis) -> None:
        self._design, self._model, self._analysis = design, model, analysis
        self._evidence = evidence = weigh(design, analysis)
        self._key = key = model.shown(analysis)
        self.pattern, self.patterns = (
            analysis.pattern(key),
            term_patterns(design, analysis, key),
        )
        self.term_clusters = term_clusters(design, analysis, key, self.patterns)
        self._estimate = estimate = analysis.estimates[key]
        self._fit = fit = tables.coefficients(design, estimate)
        self.family, self.used = design.family, design.used
        self._family = replace(design.outcomes, parameters=estimate.noise.parameters)
        self.dispersion, self.power = map(
            self._family.reported.get, ("dispersion", "power")
        )

        self.regime_test = RegimeTest(*analysis.test)
        self.regions_test = (
            None if design.regions is None else RegimeTest(*analysis.regions_test)
        )
        self.level_test = RegimeTest(*analysis.level_test)
        self.jumps = jump_table(design, analysis)
        self.evidence, self.varies = (
            evidence.table.copy(),
            varies_table(design, analysis, evidence),
        )
        self.path = path_table(analysis.path)
        chosen = (
            analysis.path.chosen if analysis.path.points and analysis.from_path else None
        )
        self.r, self.lam = (np.nan, np.nan) if chosen is None else (chosen.r, chosen.lam)

        places, encoding = design.places, design.encoding
        self.clusters, self.nr = estimate.labels, len(fit.coefs)
        self.regimes_set = list(
            design.region_names if self.pattern == "regions" else range(self.nr)
        )
        self.membership = pd.DataFrame(
            hedged_membership(design, analysis, key), places.copy(), copy=True
        ).rename_axis(columns="regime")
        smooth = [term for term in encoding.term_spans if self.patterns[term] == "smooth"]
        self.params, variance = tables.unit_params(design, estimate, fit, smooth)
        self.params_se = (variance + pattern_variance(design, analysis, key)) ** 0.5
        self.spatial_effect = pd.Series(
            estimate.effect, places.copy(), name="spatial_effect", copy=True
        )
        self.spatial_effect_se = pd.Series(
            estimate.effect_se, places.copy(), name="spatial_effect_se", copy=True
        )
        self.coef_table = coefficient_table(
            design, fit, by_part=True, regimes=self.regimes_set
        )
        own, shared = np.split(
            self.coef_table["coefficients"].to_numpy(copy=True),
            [self.nr * len(encoding.terms)],
        )
        self.regime_params = pd.DataFrame(
            own.reshape(self.nr, -1), columns=encoding.terms
        ).rename_axis("regime")
        self.global_params = pd.Series(shared, encoding.fixed_names, dtype=float)
        self.ratios = (
            tables.ratio_table(self.coef_table) if design.family_record.ratio else None
        )

        self.components = tables.component_table(estimate)
        self.rho = rho_of(design, estimate)
        self.within_between = (
            None
            if analysis.comparison is None
            else within_between(design, analysis.comparison)
        )
        self.time_test = None
        if analysis.time_tests:
            terms = pd.Index([*analysis.time_tests], name="term")
            self.time_test = pd.DataFrame(
                [*analysis.time_tests.values()], terms, ["statistic", "p"]
            )
        self.time_paths = paths(design, estimate)
        self._forecast = self._forecast_at(Rows.of(design, np.arange(design.n)))
        self._spreg_attributes()

    def _forecast_at(self, rows: Rows, *, with_variance: bool = True) -> Forecast:
        """A pattern predicts alone if it is insisted on, or if there is no test."""
        blended = self._model.pattern == "auto" and not np.isnan(self._evidence.p)
        pattern = None if blended else self._key
        rows, left = ahead(self._design, self._estimate, rows)
        found = self._analysis.forecast(
            self._design, rows, pattern, with_variance=with_variance
        )
        return replace(found, variance=found.variance + left)

    def _among_neighbours(self, rows: Rows) -> Rows:
        """New rows, with what their neighbours' values and outcomes then are."""

        def change(some: Rows, own: Array) -> Array:
            return (
                self._forecast_at(some, with_variance=False).mean - self._forecast.mean[own]
            )

        rows = spilled(self._design, rows)
        return (
            rows
            if self.rho is None
            else in_equilibrium(self._design, self.rho, rows, change)
        )

    def _spreg_attributes(self) -> None:
        design, fit, used = self._design, self._fit, self._design.used
        self.output = coefficient_table(
            design, fit, by_part=False, regimes=self.regimes_set
        )
        self.name_y, self.name_x = design.name_y, self.output["var_names"].tolist()
        self.betas, self.std_err = (
            fit.betas[:, None],
            self.output["std_err"].to_numpy(copy=True),
        )
        self.z_stat = list(zip(self.output["zt_stat"], self.output["prob"], strict=True))
        self.y, self.predy = design.y[used, None], self._forecast.expected[used, None]
        self.u, self.n, self.k = self.y - self.predy, int(used.sum()), len(fit.betas)
        self.kr, self.kf = design.p, design.q
        self.regimes = [self.regimes_set[k] for k in self.clusters[design.units[used]]]
        self.mean_y, self.std_y = float(self.y.mean()), float(self.y.std(ddof=1))
        self.pr2 = tables.pseudo_r2(design, self._forecast.expected)
        plain = not self._estimate.parts
        self.logll: float | None = None
        self.aic: float | None = None
        self.schwarz: float | None = None
        if plain and self.pattern in ("constant", "regions"):
            self.logll = logll = tables.log_likelihood(design, self._estimate)
            self.aic, self.schwarz = (
                2 * self.k - 2 * logll,
                float(self.k * np.log(self.n) - 2 * logll),
            )

    def _mean(self, forecast: Forecast, inverse: Callable[[Array], Array] | None) -> Array:
        if inverse is None:
            return forecast.expected
        left_out = self._estimate.noise.left_out[self.used]
        return forecast.mean_through(inverse, left_out, np.abs(self.u).max())

    def to_frame(self, by: str = "row") -> pd.DataFrame:
        """Tabulate the results with their uncertainty, ready to join.

        Parameters
        ----------
        by : {"row", "unit", "period"}
            A line for each input row, or for each unit of ``w``. They differ only with
            ``unit``; a unit's fitted values are then the means of its rows'. In a panel,
            ``"period"`` gives a line for each unit and period.

        Returns
        -------
        DataFrame
            ``regime``; ``predy`` with a 95% interval for the expected outcome, and ``u``;
            ``params`` and ``params_se`` with the prefixes ``b_`` and ``se_``;
            ``membership``, the probability of the unit's own regime; the spatial effect and
            its error; ``term_clusters`` with the prefix ``regime_``, for the terms that
            step; and for counts the columns of ``rates``. With curves come
            ``marginal_effects`` and their errors, as ``me_`` and ``me_se_``, and for counts
            ``rate_me_``, the same on the rate's own scale. With groups comes each row's
            ``group_`` level. With a lag or spillovers come each place's ``direct_``,
            ``indirect_`` and ``total_`` effects, and ``direct_se_`` and so on.

            By period: ``level``, the linear predictor at the columns' means, about its mean
            over all places and periods; ``level_se``, ``predy`` and ``u``; and for counts
            the columns of ``rates``, with ``exceedance`` of that period's overall rate.
        """
        check_choice("by", by, ("row", "unit", "period"))
        if by == "period":
            return self._by_period.copy()
        parts = [
            pd.Series(self.clusters, self.params.index, name="regime"),
            self.params.add_prefix("b_"),
            self.params_se.add_prefix("se_"),
            self.membership.max(axis=1).rename("membership"),
            self.spatial_effect,
            self.spatial_effect_se,
            self.term_clusters.loc[:, self.term_clusters.any()].add_prefix("regime_"),
        ]
        table = tables.result_table(
            self._design, pd.concat(parts, axis=1), self._forecast, by_row=by == "row"
        )
        more = tables.group_levels(self._design, self._estimate, by_row=by == "row")
        if self._rule.curves:
            more |= tables.marginal_columns(
                self._design, *self._marginal, self._forecast, by_row=by == "row"
            )
        if self._impacts is not None:
            at = self._design.units if by == "row" else slice(None)
            more |= {name: each[at] for name, each in self._impacts.by_unit().items()}
        return pd.concat([table, pd.DataFrame(more, table.index)], axis=1)

    @cached_property
    def _by_period(self) -> pd.DataFrame:
        return period_table(self._design, self._forecast, self._forecast_at)

    @cached_property
    def _impacts(self) -> Impacts | None:
        if self._design.neighbours is None:
            return None
        return Impacts(
            self._design, self._estimate, self.params.copy(), self.params_se.copy()
        )

    @cached_property
    def impacts(self) -> pd.DataFrame | None:
        """With a spatial lag or spillovers, each column's or part's mean effects.

        ``direct`` is the effect on a place of its own change, ``total`` that of a change
        everywhere, and ``indirect`` their difference. Each has its error, as ``direct_se``.
        They are of the average slopes, and for counts on the link's scale.
        """
        return None if self._impacts is None else self._impacts.table()

    @cached_property
    def _rule(self) -> Rule:
        return Rule(self._design, self._estimate)

    @cached_property
    def _marginal(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        self._rule.check_whole()
        slopes, variance = self._rule.slopes()
        return self.params + slopes, (self.params_se**2 + variance).clip(lower=0) ** 0.5

    @property
    def marginal_effects(self) -> pd.DataFrame:
        """Like ``params``, plus the curves' slope at each place's own values.

        This is what GWR's map estimates. It can differ over the map though no slope varies,
        since places lie at different points of one curve. For a part it is in the log of
        the share, and for counts on the link's scale. ``CONSTANT`` is as in ``params``.
        """
        return self._marginal[0].copy()

    @property
    def marginal_effects_se(self) -> pd.DataFrame:
        """The standard errors of ``marginal_effects``."""
        return self._marginal[1].copy()

    def effect(self, term: str, values: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Tabulate a term's curve for the whole map, with its linear part.

        It averages over the places and over the other terms, whose columns are held still.

        Parameters
        ----------
        term : str
            A numeric column, varying or global, or a part. As a part's share rises, the
            others give way in the proportions of the typical place.
        values : array_like, optional
            Where to take it. By default, across the values fitted.
        level : float, default 0.95
            The coverage of each point's interval.

        Returns
        -------
        DataFrame
            ``value``, ``effect``, ``lower`` and ``upper``. The effect is on the link's
            scale, and averages zero over the rows fitted. For counts, ``rate``,
            ``rate_lower`` and ``rate_upper`` give it as the rate of a typical row.
        """
        check_level(level)
        if values is not None:
            values = np.array(values, dtype=float).ravel()
            if not (len(values) and np.isfinite(values).all()):
                raise ValueError("values must be finite numbers. Leave out any missing.")
        table, family = (
            self._rule.effect(str(term), values, level),
            self._design.family_record,
        )
        if family.ratio:
            typical = self._forecast.mean[self.used].mean()
            names = {"rate": "effect", "rate_lower": "lower", "rate_upper": "upper"}
            for name, column in names.items():
                table[name] = family.inverse(typical + table[column].to_numpy())
        return table

    @cached_property
    def vm(self) -> Array:
        """The covariance of ``betas``."""
        return self._fit.xtxi()

    @cached_property
    def w(self) -> W:
        """The row-standardised graph of the rows fitted, or with ``unit`` of all units."""
        design = self._design
        kept = design.used if design.owner is None else np.ones(len(design.ids), dtype=bool)
        w = as_w(design.adjacency[kept][:, kept], design.ids[kept])
        w.transform = "r"
        return w

    @cached_property
    def rates(self) -> pd.DataFrame | None:
        """For counts, each unit's smoothed rate; None for a continuous outcome.

        ``rate`` is per unit of exposure, with a 95% interval in ``rate_lower`` and
        ``rate_upper``. ``exceedance`` is the probability that it exceeds the overall rate.
        Where a place has a row for each age group or other category, ``standardised`` is
        its rate at the whole map's mix, with an interval, and ``exceedance`` goes by that.
        """
        design = self._design
        if not design.family_record.ratio:
            return None
        return tables.unit_rates(design, self._forecast).set_axis(design.places.copy())
