"""The attributes of one pattern of a spatial fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from libpysal.weights import W

from .._data.design import Design
from .._data.encoding import CONSTANT
from .._data.geography.graph import as_w
from .._model.components.curves import Curve
from .._model.estimate import Estimate
from .._search.path.tables import path_table
from .._support.checks import check_choice
from .._support.typing import Array
from .analysis import Analysis, Model
from .answers import Answers
from .evidence import Evidence, score_table, varies_table, weigh
from .lag import rho_of
from .over_time import paths
from .quantities import tables
from .quantities.by_period import period_table
from .quantities.contrasts import summed
from .quantities.doubt import hedged_membership, pattern_variance
from .quantities.effects import coefficient_table
from .quantities.groups import Groups
from .quantities.impacts import impact_names, impacts, own_terms
from .quantities.joint import Joint
from .quantities.parts import Shift, main_shift, part_effects, part_patterns
from .quantities.patterns import jump_table, term_clusters, term_patterns
from .quantities.prediction import Forecast
from .quantities.rates import place_rates, pseudo_r2
from .quantities.scenarios import Contrast
from .quantities.within import within_between
from .tests.records import RegimeTest


class SpatialResult(Answers):
    """What ``SpatialFusion`` holds. Its docstring describes the plain attributes."""

    def __init__(
        self, design: Design, model: Model, analysis: Analysis, estimate: Estimate
    ) -> None:
        self._design, self._model, self._analysis = design, model, analysis
        self._estimate, self.pattern = estimate, estimate.pattern
        self.patterns = term_patterns(design, analysis, estimate)
        self.term_clusters = term_clusters(design, estimate, self.patterns)
        self._fit = fit = tables.coefficients(design, estimate)
        self.family, self.used = design.family, design.used
        self.scale = design.scale.name if design.scale else "identity"
        self._family = replace(design.outcomes, parameters=estimate.noise.parameters)
        self.dispersion, self.power = map(
            self._family.reported.get, ("dispersion", "power")
        )

        places, encoding = design.places, design.encoding
        self.clusters, self.nr = estimate.labels, len(fit.coefs)
        self.regimes_set = list(
            design.region_names if self.pattern == "regions" else range(self.nr)
        )
        self.membership = pd.DataFrame(
            hedged_membership(design, analysis, estimate), places.copy(), copy=True
        ).rename_axis(columns="regime")
        smooth = [term for term in encoding.term_spans if self.patterns[term] == "smooth"]
        self.params, self._variance = tables.unit_params(design, estimate, fit, smooth)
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
        self.time_paths = paths(design, estimate)
        self._spreg_attributes()

    @cached_property
    def _evidence(self) -> Evidence:
        return weigh(self._design, self._analysis)

    @cached_property
    def params_se(self) -> pd.DataFrame:
        """The standard errors of ``params``.

        They include a unit's doubt about its regime, and the doubt between smooth slopes
        and regimes.
        """
        doubt = pattern_variance(self._design, self._analysis, self._estimate)
        return (self._variance + doubt) ** 0.5

    @property
    def regime_test(self) -> RegimeTest:
        """The test of constant slopes."""
        return self._analysis.test

    @property
    def regions_test(self) -> RegimeTest | None:
        """The test of equal slopes in ``regions``, or None without them."""
        return None if self._design.regions is None else self._analysis.regions_test

    @property
    def level_test(self) -> RegimeTest:
        """The test of no steps in the level, anywhere or at the borders of ``regions``.

        It is NaN with independent errors.
        """
        return self._analysis.level_test

    @cached_property
    def jumps(self) -> pd.DataFrame | None:
        """For each two ``regions`` that meet, the level's ``jump`` at their border.

        It is measured beside the smooth fields, and has ``std_err``, a 95% interval and
        ``p``.
        """
        return jump_table(self._design, self._analysis)

    @cached_property
    def evidence(self) -> pd.DataFrame:
        """Each pattern's ``score``, of which higher is better.

        With it come the ``difference`` from the best, that difference's ``std_err``, and
        the pattern's ``weight`` in predictions. The chosen pattern's row is for the fit in
        which each term has its own. Where the slopes do not vary, regimes are first sought
        when this is asked for, and have no weight.
        """
        return score_table(self._design, self._analysis, self._analysis.candidates())

    @cached_property
    def varies(self) -> pd.DataFrame:
        """Each varying term's test, as ``statistic`` and ``p``.

        ``size`` is that of its variation on the link's scale, and ``detectable`` the size
        that would have shown four times in five. A composition is one term. The p-values
        are adjusted for the number of terms, and the least is that of ``regime_test``. With
        ``regions``, ``regions_p`` tests each term's difference between them.
        """
        return varies_table(self._design, self._analysis, self._evidence)

    @cached_property
    def parts(self) -> pd.DataFrame:
        """Each part's and each family's effect, and whether its own slope varies.

        ``estimate``, ``std_err``, ``lower`` and ``upper`` are as in :meth:`slopes`: the
        mean change in the outcome as it gains one percentage point, and the others give way
        in proportion. ``effect_p`` tests that against zero. ``p`` tests whether its own
        slope is constant over the map, with the other parts free to vary; ``varies`` and
        ``pattern`` go by that test alone. Both p-values are adjusted for the number of
        parts.
        """
        if not self._design.encoding.compositions:
            raise ValueError(
                "The model has no composition, and so no parts. Write shares(...) in the "
                "formula, or see slopes()."
            )
        groups = self._groups(self._table(None), None, None)
        effects = part_effects(self._joint, self._scenarios, groups)
        own = self._part_patterns
        return own[["composition"]].join(effects).join(own.drop(columns="composition"))

    @cached_property
    def _part_patterns(self) -> pd.DataFrame:
        return part_patterns(self._design, self._analysis, self.patterns)

    def _part_varies(self, term: str) -> bool:
        """Whether a composition is shown to vary, and its parts' own tests have a say."""
        if self.patterns[term] == "constant" or self._analysis.part_tests is None:
            return False
        return self._analysis.chosen.patterns[term] != "constant"

    @cached_property
    def _unnamed_parts(self) -> list[str]:
        """Those that vary in ``params``, with no evidence of their own."""
        wholes = self._design.encoding.term_compositions.items()
        names = (
            n for t, c in wholes if self._part_varies(t) and c.names[1:] for n in c.terms
        )
        return [name for name in names if not self._part_patterns["varies"][name]]

    @cached_property
    def _shifts(self) -> dict[str, Shift]:
        """For each composition that is known to vary only as a whole."""
        return {
            term: main_shift(self._design, term, self.params)
            for term, whole in self._design.encoding.term_compositions.items()
            if set(whole.terms) <= set(self._unnamed_parts)
        }

    @cached_property
    def path(self) -> pd.DataFrame:
        """The fusion path behind the regimes candidate."""
        return path_table(self._analysis.path)

    @cached_property
    def r(self) -> float:
        """The decay at the point of ``path`` that proposed the regimes, or NaN."""
        return self._analysis.path.chosen.r if self._analysis.from_path else np.nan

    @cached_property
    def lam(self) -> float:
        """The penalty at the point of ``path`` that proposed the regimes, or NaN."""
        return self._analysis.path.chosen.lam if self._analysis.from_path else np.nan

    @cached_property
    def within_between(self) -> pd.DataFrame | None:
        """In a panel, each slope ``within`` places and ``between`` them.

        The first is by two-way fixed effects, and the second from the places' means. Their
        ``gap`` has a ``p``, and each of the three has its ``_se``.
        """
        found = self._analysis.comparison
        return None if found is None else within_between(self._design, found)

    @cached_property
    def time_test(self) -> pd.DataFrame | None:
        """In a panel with spatial errors, each term's test of one slope in all periods.

        It has the ``statistic``, and ``p`` adjusted for the number of terms.
        """
        if not (tests := self._analysis.time_tests):
            return None
        terms = pd.Index([*tests], name="term")
        return pd.DataFrame([*tests.values()], terms, ["statistic", "p"])

    @cached_property
    def predy(self) -> Array:
        """The predictions of the rows fitted.

        Unlike in spreg's error models, they include the spatial effect.
        """
        return self._forecast.expected[self.used, None]

    @cached_property
    def u(self) -> Array:
        """The residuals of the rows fitted."""
        return (self._design.y - self._forecast.expected)[self.used, None]

    @cached_property
    def pr2(self) -> float:
        """The squared correlation of the outcomes and their predictions."""
        return pseudo_r2(self._design, self._forecast.expected)

    @cached_property
    def _joint(self) -> Joint:
        """A pattern predicts alone if it is insisted on, or if there is no test."""
        blended = self._model.pattern == "auto" and not np.isnan(self.regime_test.p)
        return Joint(self._design, self._analysis, self._estimate, blended=blended)

    @property
    def _forecast(self) -> Forecast:
        return self._joint.fitted

    @property
    def _units(self) -> Groups:
        return Groups.of(self._design.units, len(self._design.ids))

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
        self.y, self.n, self.k = design.y[used, None], int(used.sum()), len(fit.betas)
        self.kr, self.kf = design.p, design.q
        self.regimes = [self.regimes_set[k] for k in self.clusters[design.units[used]]]
        self.mean_y, self.std_y = float(self.y.mean()), float(self.y.std(ddof=1))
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
            ``indirect_`` and ``total_`` effects, and ``direct_se_`` and so on. Where a
            composition varies only as a whole, ``shift_a_to_b`` is the effect of moving one
            point of the typical mix between the two parts for which that varies most.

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
            self._design,
            pd.concat(parts, axis=1),
            self._forecast,
            self._rates,
            by_row=by == "row",
        )
        more = tables.group_levels(self._design, self._estimate, by_row=by == "row")
        at = self._design.units if by == "row" else slice(None)
        of_units = dict[str, Array]()
        if self._design.scale or any(isinstance(c, Curve) for c in self._estimate.rule):
            of_units |= self._marginal_columns()
        of_units |= {shift.column: shift.effects for shift in self._shifts.values()}
        if self._design.neighbours is not None:
            of_units |= self._unit_impacts
        more |= {name: each[at] for name, each in of_units.items()}
        return pd.concat([table, pd.DataFrame(more, table.index)], axis=1)

    @cached_property
    def _by_period(self) -> pd.DataFrame:
        return period_table(self._joint)

    def _of_term(self, name: str) -> Contrast | None:
        """None where the formula cannot be run again, so that the tables still open."""
        try:
            return self._scenarios.of_term(name)
        except ValueError:  # ``slopes`` and ``predict`` give the reason
            return None

    def _impacts_by(self, groups: Groups) -> dict[str, dict[str, Array]]:
        names = [kind + end for kind in tables.KINDS for end in ("", "_se")]
        unknown = dict.fromkeys(names, np.full(len(groups.index), np.nan))
        return {
            name: impacts(self._joint, own, groups)
            if (own := self._of_term(name))
            else unknown
            for name in impact_names(self._design)
        }

    @cached_property
    def _unit_impacts(self) -> dict[str, Array]:
        found = self._impacts_by(self._units).items()
        return {f"{kind}_{name}": each for name, own in found for kind, each in own.items()}

    @cached_property
    def impacts(self) -> pd.DataFrame | None:
        """With a spatial lag or spillovers, each term's or part's mean effects.

        ``direct`` is the effect on a place of its own change, ``total`` that of a change
        everywhere, and ``indirect`` their difference. Each has its error, as ``direct_se``.
        They are means of the places' own, curves included, in the units of
        ``marginal_effects``.
        """
        if self._design.neighbours is None:
            return None
        found = self._impacts_by(Groups.of(self.used - 1, 1))
        columns = [kind + end for kind in tables.KINDS for end in ("", "_se")]
        rows = [[own[name][0] for name in columns] for own in found.values()]
        return pd.DataFrame(rows, impact_names(self._design), columns, float)

    @cached_property
    def _marginal(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        slopes, errors = self.params.copy(), self.params_se.copy()
        if self._estimate.predictor is None and len(self._estimate.rule) == 1:
            return slopes, errors  # a fit of format 2 that has no curve
        for name in slopes.columns.drop(CONSTANT, errors="ignore"):
            found = np.full((2, len(slopes)), np.nan)
            if contrast := self._of_term(name):
                terms = own_terms(self._joint, contrast)
                found[:] = summed(
                    self._joint, terms, self._units, on_link=True, differences=True
                )
            found[:, slopes[name].isna()] = np.nan
            slopes[name], errors[name] = found[0], np.sqrt(found[1].clip(0))
        return slopes, errors

    def _marginal_columns(self) -> dict[str, Array]:
        found = dict(zip(("me_", "me_se_"), self._marginal, strict=True))
        if self._rates is not None:
            gradient = self._units._replace(
                weights=np.nan_to_num(self._design.sizes) + 1e-100
            )
            gradient = gradient.only(np.isfinite(self._forecast.mean)).matrix()
            found["rate_me_"] = found["me_"].mul(
                gradient @ self._forecast.rate_gradient, axis=0
            )
        return {
            prefix + term: table[term].to_numpy()
            for prefix, table in found.items()
            for term in table.columns.drop(CONSTANT, errors="ignore")
        }

    @property
    def marginal_effects(self) -> pd.DataFrame:
        """Like ``params``, the slope of each place's prediction at its own values.

        This is what GWR's map estimates. It can differ over the map though no slope varies,
        since places lie at different points of one curve. For a part it is in the log of
        the share, and for counts on the link's scale. One of the data's columns moves every
        term that reads it. ``CONSTANT`` is as in ``params``.
        """
        return self._marginal[0].copy()

    @property
    def marginal_effects_se(self) -> pd.DataFrame:
        """The standard errors of ``marginal_effects``."""
        return self._marginal[1].copy()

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
        return None if self._rates is None else self._rates.copy()

    @cached_property
    def _rates(self) -> pd.DataFrame | None:
        if not self._design.family_record.ratio:
            return None
        return place_rates(self._joint, self._units).set_axis(self._design.places.copy())
