"""``SpatialFusion``: calls each step of a fit in order and holds the results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from . import __version__
from ._data.build import build_design
from ._data.checks.extremes import review_extremes
from ._data.design import Design
from ._data.formula.outcome_scale import Inverse, inverse_of
from ._data.geography.places import read_places
from ._data.new_data import NEW_PLACE, Rows, read_new_data, split_table
from ._data.options import Options
from ._data.patterns import read_pattern
from ._data.specification import Specification
from ._data.terms import bending_terms
from ._inference import sensitivity
from ._inference.analysis import Analysis, Model
from ._inference.bootstrap import Bootstrap, collect
from ._inference.budget import require_fit_memory
from ._inference.imputation import with_imputed_lag
from ._inference.procedure import Procedure
from ._inference.quantities import effects
from ._inference.quantities.baselines import baselines
from ._inference.quantities.profile import profile, rows_of_units
from ._inference.refits import Refits, best_partition
from ._inference.result import SpatialResult
from ._inference.scales import on_best_scale
from ._inference.simulated import World
from ._inference.tests.variation import LEVEL
from ._model.estimate import Estimate
from ._report import spatial_findings
from ._report.sections.remarks import undetermined
from ._report.sections.spatial_words import in_brief, review_analysis, review_curves
from ._report.spatial_findings import Labels
from ._report.spatial_record import SpatialFindings
from ._report.spatial_view import SpatialDisplays
from ._search.path.tables import PathPoint, label_point
from ._stored import results as storage
from ._support.checks import (
    check_choice,
    check_count,
    check_flag,
    check_level,
    from_arguments,
)
from ._support.messages import Notes, warn
from ._support.running import single_thread
from ._support.threads import threads
from .exceptions import InestimableWarning, WeakRegimesWarning


def _shown(model: Model, analysis: Analysis) -> Estimate:
    if (estimate := model.shown(analysis)) is None:
        reason = {
            "smooth": "no slope varies, or w has no piece large enough for a surface",
            "regimes": "no partition has min_size fitted units in every regime",
            "regions": "no regions were given",
        }[str(model.pattern)]
        raise ValueError(
            f"There is no {model.pattern!r} fit, since {reason}. Choose from "
            f"{list(analysis.candidates())}."
        )
    return estimate


class SpatialFusion(SpatialResult, SpatialDisplays):
    """Regression that says whether its slopes are constant, smooth or in regimes.

    The errors have a spatial effect, unequal variance and outliers, and the relationship
    may curve, so that none of these passes for varying slopes. Tests decide whether the
    slopes vary and which, and a leave-one-out score decides how. As in spreg, the
    constructor fits, though results that the pattern shown does not need are computed when
    they are first asked for. No argument is modified. :func:`fit` takes a formula instead.

    Parameters
    ----------
    y, x, w, composition, cols2regi, constant_regi
        As in :class:`FusionRegimes`. Under ``family="binomial"``, y may be two labels.
    pattern : {"auto", "constant", "smooth", "regimes", "regions"} or dict
        ``"auto"`` keeps a term's slope constant unless its test rejects that, and then
        gives it the pattern with the best score. Another word insists on that pattern for
        all terms, with one partition. A dict insists for the terms that it names, or for
        ``"CONSTANT"``, the level, and the rest are chosen.
    regions : Series or array_like, optional
        Your own label for each unit: one more candidate, with its own test.
    regimes_of : Series or array_like, optional
        Each unit's state or other wider area. No border between regimes splits one, so the
        regimes say which of them are alike. Each also gets a random level.
    coords : GeoSeries or array_like, optional
        Where each unit or each row is: shapes, whose CRS is respected, or planar x and y as
        in mgwr. With them the level and the slopes follow distances as well as the graph.
        :func:`fit` passes the geometry, and ``False`` keeps to the graph.
    errors : {"spatial", "independent"}
        ``"independent"`` has no spatial effect, outliers or overdispersion, and one
        variance apart from what ``sample_weight`` explains.
    curvature : bool or list of str, default True
        Let each numeric term bend and the terms interact, by one rule for the whole map. A
        list names the columns that may; any part stands for its composition.
    scale : {"auto", "identity", "log", "logit", "sqrt"}
        The scale on which a continuous outcome's terms add up. ``"auto"`` leaves the
        outcome's own only for one that scores clearly higher, and never with
        ``curvature=False``. Results stay in the outcome's units, so ``params`` are average
        slopes. The attribute is the scale that was used.
    groups : Series, DataFrame or array_like, optional
        Each row's district, school or other group, which gets a random level. Several
        columns may be nested or crossed.
    sample_weight : Series or array_like, optional
        Such as population. How fast the variance falls with it is estimated.
    family : str, default "gaussian"
        The outcome's distribution. ``"poisson"`` and ``"negative_binomial"`` are for
        counts, ``"gamma"`` for positive amounts and ``"tweedie"`` for amounts with zeros,
        all with a log link. ``"binomial"`` is for successes out of trials and ``"beta"``
        for other proportions, with a logit link.
    exposure : Series or array_like, optional
        People at risk or expected counts, not their log; for the binomial, trials. By
        default 1. A row with none leaves the fit.
    offset : Series or array_like, optional
        A term whose coefficient is 1, on the link's scale.
    outcome_se : Series or array_like, optional
        Each continuous outcome's known sampling error, as in Fay and Herriot's model.
        Predictions and their intervals are then of the true values.
    unit, time : Series or array_like, optional
        For each row, the id in ``w`` that it belongs to, and its period.
    unit_effects : {"auto", "fixed", "random"}
        ``"fixed"`` compares each place only with itself, and ``"random"`` also compares
        places. In a panel with spatial errors, ``"auto"`` does so as far as the two agree.
    serial : bool, default True
        Let a panel's errors and shocks persist between periods.
    spatial_lag : bool, default False
        Add rho W y, for a continuous outcome. W keeps its values, and is row-standardised.
    slx_lags : {0, 1}
        With 1, add the neighbours' mean of every column as a global term, as in spreg.
    align : {"id", "position"}, optional
        How rows are matched to ``w``. It is required where its ids could be row numbers,
        and where rows go by position and its links do not follow ``coords``.
    n_regimes, min_size : int, optional
        The number of regimes in that candidate, at least 2, and the fewest units in one.
    penalty, gamma, scheme, omega_scales, r, lam, tol, max_iter
        As in :class:`FusionRegimes`, for the path that proposes the regimes. Here ``r``
        is 2 by default.
    seed : int, default 0
        For the tests' sign flips and the bootstrap. The fits do not depend on it.
    n_jobs : int, default 1
        Threads for a large map's arrays, and workers for the paths and the bootstrap.
        The result is the same for any number. -1 takes all cores.
    links, missing, missing_values, real_values, zero_replacement, max_memory, progress
        As in :class:`FusionRegimes`.
    spat_diag, latex, name_y, name_x, name_w, name_ds
        Likewise.

    Attributes
    ----------
    patterns : Series
        The pattern shown for each varying term, and for ``"CONSTANT"``, the level.
    pattern, family : str
        ``"regimes"`` or ``"regions"`` if any slope has them, else ``"smooth"`` if any is,
        else ``"constant"``; and the outcome's distribution.
    term_clusters : DataFrame
        Unit by the index of ``patterns``: each term's own labels, or zeros.
    components : DataFrame
        For each part of the pattern shown, beyond its coefficients: its ``variance``, its
        ``share`` of their sum, its effective ``parameters`` and any ``range``, which is in
        kilometres where the coordinates have a CRS.
    params : DataFrame
        Each unit's coefficient of each varying term.
    clusters, nr, regime_params, membership, regimes, regimes_set
        As in :class:`FusionRegimes`, for the cells in which the slopes' partitions cross. A
        smooth term shows its mean over the cell. Regions are numbered in the order of
        ``regimes_set``. ``membership`` is nearer to even odds where another pattern scores
        about as well.
    global_params, coef_table
        As in :class:`FusionRegimes`, with errors that allow for the noise model.
    ratios : DataFrame or None
        For counts, the rate or odds ratios of ``coef_table``, with 95% intervals.
    spatial_effect, spatial_effect_se : Series
        Each unit's level beyond the intercept, with any lasting effect of its own. With
        smooth slopes it is the level at the varying columns' means.
    time_paths : DataFrame or None
        In a panel with spatial errors, each term's ``slope`` in each period, with a 95%
        interval.
    dispersion, power : float or None
        The family's own parameters, where it has them. The beta's dispersion is one over
        its precision, and only the Tweedie has a power.
    rho : float or None
        The spatial lag's coefficient. Its error is in ``coef_table``.
    used, notes
        Which input rows were fitted; what was done to the input, and cautions.
    y, betas, std_err, z_stat, output, n, k, kr, kf, mean_y, std_y, title
        As in spreg, in Helmert coordinates.
    logll, aic, schwarz : float or None
        Only where the fit is least squares or a GLM. Elsewhere, see ``evidence``.

    Examples
    --------
    >>> import spatial_fusion as sf
    >>> data = sf.simulation.simulate("texas", 1, seed=1)
    >>> m = sf.SpatialFusion(data.y, data.x, data.w, composition=data.composition)
    >>> m.pattern, m.nr
    ('regimes', 2)
    """

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        *,
        composition: Any = None,
        cols2regi: Any = None,
        constant_regi: str | None = None,
        pattern: str | Mapping[str, str] = "auto",
        regions: Any = None,
        regimes_of: Any = None,
        coords: Any = None,
        errors: str = "spatial",
        curvature: bool | Sequence[str] = True,
        scale: str = "auto",
        groups: Any = None,
        sample_weight: Any = None,
        family: str = "gaussian",
        exposure: Any = None,
        offset: Any = None,
        outcome_se: Any = None,
        unit: Any = None,
        time: Any = None,
        unit_effects: str = "auto",
        serial: bool = True,
        spatial_lag: bool = False,
        slx_lags: int = 0,
        align: str | None = None,
        n_regimes: int | None = None,
        min_size: int | None = None,
        penalty: str = "mcp",
        gamma: float | None = None,
        scheme: str = "adjusted",
        omega_scales: str = "lambda",
        r: float | Sequence[float] | None = None,
        lam: float | Sequence[float] | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        links: Any = None,
        missing: str = "raise",
        missing_values: Sequence[float] | None = None,
        real_values: Sequence[float] | None = None,
        zero_replacement: float | None = None,
        max_memory: float | None = None,
        n_jobs: int = 1,
        seed: int = 0,
        progress: bool | None = None,
        spat_diag: bool = True,
        latex: bool = False,
        name_y: str | None = None,
        name_x: Sequence[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
    ) -> None:
        arguments = locals()
        options, model, spec = (
            from_arguments(each, arguments) for each in (Options, Model, Specification)
        )
        check_flag("spat_diag", spat_diag)
        check_flag("latex", latex)
        if n_regimes == 1:
            raise ValueError(
                'n_regimes must be at least 2. For one regime, pass pattern="constant".'
            )
        if model.pattern == "regions" and regions is None:
            raise ValueError('pattern="regions" needs regions, a label for each unit.')
        notes = Notes()
        with threads(options.n_jobs):
            shocks = errors == "spatial" and time is not None
            afford = partial(require_fit_memory, options=options, shocks=shocks)
            design = build_design(y, x, w, spec, notes, max_memory, afford)
            review_curves(design, bending_terms(design.encoding, model.curvature), notes)
            notes.announce()
            design, analysis = on_best_scale(
                with_imputed_lag(design, model), model, options
            )
            if errors == "spatial":
                review_extremes(design, notes)
            review_analysis(design, analysis, _shown(model, analysis), options, notes)
            labels = Labels(
                str(name_w or "unknown"),
                str(name_ds or "unknown"),
                bool(spat_diag),
                bool(latex),
                tuple(notes.lines),
                version=__version__,
            )
            self._assemble(design, model, analysis, options, labels)
        notes.announce()
        if unknown := effects.unknown_names(design, self._fit):
            warn(undetermined(unknown), InestimableWarning)
        if self.pattern == "regimes" and not self.regime_test.p <= LEVEL:
            warn(self._findings.verdict, WeakRegimesWarning)

    def _assemble(
        self,
        design: Design,
        model: Model,
        analysis: Analysis,
        options: Options,
        labels: Labels,
    ) -> None:
        super().__init__(design, model, analysis, _shown(model, analysis))
        self._options, self._labels, self._source = options, labels, labels.source
        self.name_w, self.name_ds = labels.name_w, labels.name_ds
        self.title = spatial_findings.title(self)
        self.notes = [*labels.notes, *spatial_findings.remarks(self)]

    @cached_property
    def _findings(self) -> SpatialFindings:
        with single_thread():
            return spatial_findings.findings(
                self, self._labels, self.notes, lambda: self.baselines
            )

    def __repr__(self) -> str:
        found = in_brief(self._estimate, self._analysis)
        return f"<SpatialFusion: {self.name_y}, n = {self.n}, {found}>"

    def as_pattern(self, name: str | Mapping[str, str]) -> SpatialFusion:
        """Show another pattern of the same fit, with no second search.

        Its report and maps say so if the data prefer another, and its predictions are that
        pattern's own.

        Parameters
        ----------
        name : {"constant", "smooth", "regimes", "regions", "auto"} or dict
            The pattern of all terms. A dict is as for ``pattern``, and is fitted anew.

        Returns
        -------
        SpatialFusion
        """
        model = replace(self._model, pattern=read_pattern(name, "name"))
        if not isinstance(model.pattern, dict):
            return self._with(model=model)
        with threads(self._options.n_jobs):
            return self._with(
                model=model, analysis=Procedure(self._design, model, self._options)
            )

    def _with(self, **changes: Any) -> SpatialFusion:
        other = object.__new__(type(self))
        with single_thread():
            other._assemble(**self._contents() | changes)
        return other

    def predict(
        self,
        x: Any = None,
        composition: Any = None,
        at: Any = None,
        *,
        original_scale: bool = False,
    ) -> pd.Series:
        """Predict the outcome or, for counts, the rate times the exposure.

        It uses the spatial effect and the curves. Under ``pattern="auto"`` it averages the
        patterns, with the weights in ``evidence``. In a panel, a row of a later period is
        a forecast. With a spatial lag it uses the fitted neighbours' outcomes, moved by as
        much as any new covariates would move them.

        Parameters
        ----------
        x, composition, at : optional
            With none, every input row is predicted, those with y missing too. After
            :func:`fit`, ``x`` may be a GeoDataFrame of new places with the formula's
            columns: points or polygons in any CRS, which are linked to the units that hold
            them or lie nearest. A polygon among points is the mean over its area.
            Otherwise as in :meth:`FusionRegimes.predict`.
        original_scale : bool, default False
            Where the formula's outcome is a log or a square root, such as ``np.log(y)``,
            predict the mean of y itself. That exceeds the exponential of the mean log.

        Returns
        -------
        Series
            NaN where a covariate is missing.
        """
        inverse, (index, rows) = (
            self._inverse(original_scale),
            self._rows(x, composition, at),
        )
        plain = inverse is None and self._joint.is_linear
        expected = self._mean(self._joint.forecast(rows, with_variance=not plain), inverse)
        return pd.Series(expected, index, name="predy", copy=True)

    def predict_interval(
        self,
        x: Any = None,
        composition: Any = None,
        at: Any = None,
        *,
        level: float = 0.95,
        original_scale: bool = False,
    ) -> pd.DataFrame:
        """Predict y, with an interval for a new outcome.

        Parameters
        ----------
        x, composition, at, original_scale : optional
            As in :meth:`predict`.
        level : float, default 0.95
            The interval's coverage.

        Returns
        -------
        DataFrame
            ``predy``, ``lower`` and ``upper``.
        """
        check_level(level)
        inverse, (index, rows) = (
            self._inverse(original_scale),
            self._rows(x, composition, at),
        )
        forecast = self._joint.forecast(rows)
        lower, upper = map(inverse or np.asarray, forecast.interval(level))
        return pd.DataFrame(
            {"predy": self._mean(forecast, inverse), "lower": lower, "upper": upper}, index
        )

    def _inverse(self, original_scale: bool) -> Inverse | None:
        check_flag("original_scale", original_scale)
        if not original_scale or not self._design.family_record.is_linear:
            return None
        if (source := self._labels.source) is None:
            raise ValueError(
                "original_scale needs to know the transform. Fit with spatial_fusion.fit, "
                "and write it in the formula, as in np.log(y) ~ x."
            )
        return inverse_of(source.reader.terms, source.scope, source.shift)

    def _rows(self, x: Any, composition: Any, at: Any) -> tuple[pd.Index, Rows]:
        design, source = self._design, self._labels.source
        if source is not None and x is not None and composition is None and at is None:
            index, places = read_places(design, source, x)
            return index, self._joint.among_neighbours(places)
        if isinstance(x, gpd.GeoDataFrame):
            raise TypeError(
                "This fit has no geometry to place new shapes by. Fit with "
                f"spatial_fusion.fit. {NEW_PLACE}"
            )
        rows, varying, fixed = read_new_data(design, x, composition, at)
        if x is None and composition is None:
            return design.index[rows], Rows.of(design, rows)
        return design.index[rows], self._joint.among_neighbours(
            Rows.of(design, rows, varying, fixed)
        )

    def _new_rows(self, new: Any) -> tuple[pd.Index, Rows]:
        if self._source is not None:
            return self._rows(new, None, None)
        return self._rows(*split_table(self._design, new))

    @cached_property
    def baselines(self) -> pd.DataFrame:
        """Each slope by the usual models and by ours, each with its ``_se``.

        They are ``ols`` or ``glm``; ``spatial_error`` or ``spatial_lag``, by maximum
        likelihood as in spreg; in a panel ``within``, ``first_differences`` and
        ``between``; and ``ours``, the mean over the map. The others have straight lines,
        and no weights or groups.
        """
        with single_thread():
            return baselines(
                self._design, self._estimate, self.within_between, self._options
            )

    def profile(self, table: Any, term: str | None = None) -> pd.DataFrame:
        """Describe how the regimes differ on other columns, with the most telling first.

        The regimes were chosen from the outcome, so this is no test, and has no p-values.

        Parameters
        ----------
        table : DataFrame or Series
            Indexed as the data are, or by the units' ids.
        term : str, optional
            Use this column of ``term_clusters``, such as ``"CONSTANT"`` for the level's
            regimes. By default, ``clusters``.

        Returns
        -------
        DataFrame
            A row for each column. ``explained`` is the share of its variation that lies
            between regimes. Then comes each regime's mean or, for labels, its commonest
            one; ``agreement`` is the share of places that have their regime's label.
        """
        labels, names = self.clusters, self.regimes_set
        if term is not None:
            check_choice("term", term, list(self.term_clusters))
            labels = self.term_clusters[term].to_numpy()
            given = self.patterns[term] == "regions"
            names = list(self._design.region_names if given else range(labels.max() + 1))
        if not labels.any():
            raise ValueError(
                "There is one regime, so there is nothing to compare. See patterns for the "
                'terms that step, or try as_pattern("regimes").'
            )
        frame, units = rows_of_units(self._design, table)
        return profile(frame, labels[units], names)

    def bootstrap(
        self,
        n_draws: int = 200,
        *,
        level: float = 0.95,
        n_jobs: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Get intervals that include estimating the noise and any search for regimes.

        Each draw simulates an outcome from the pattern shown, and fits that pattern again.
        It is no test of whether the pattern is right.

        Parameters
        ----------
        n_draws, level, n_jobs, seed, progress
            As in :meth:`FusionRegimes.bootstrap`.

        Returns
        -------
        Bootstrap
        """
        check_count("n_draws", n_draws, least=2)
        check_level(level)
        options = self._options.again(n_jobs=n_jobs, seed=seed, progress=progress)
        with single_thread():
            fitted = self._design, self._model, self._estimate
            return collect(
                self._design,
                partial(World(*fitted).draw, Refits(*fitted)),
                options,
                n_draws,
                level,
                self.clusters,
                self._fit,
                self._fit.global_coefs,
            )

    def sensitivity(
        self,
        r: Sequence[float] | None = None,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> sensitivity.Sensitivity:
        """Find the regimes candidate again at several values of the decay ``r``.

        Parameters
        ----------
        r, n_jobs, progress
            As in :meth:`FusionRegimes.sensitivity`.

        Returns
        -------
        Sensitivity
        """
        options = replace(self._options.again(n_jobs=n_jobs, progress=progress), r=r)
        best = partial(best_partition, self._design, self._model)
        return sensitivity.sensitivity(
            best, self._design.places, self.as_pattern("regimes").clusters, options
        )

    def path_point(self, row: int) -> PathPoint:
        """Get a partition that the path proposed, before the full model refined it.

        Parameters
        ----------
        row : int
            A label of ``path``'s index.

        Returns
        -------
        PathPoint
        """
        shared = self._estimate.shared[: self._design.q]
        return label_point(self._design, self._analysis.path.at(row), shared=shared)

    def _contents(self) -> dict[str, Any]:
        names = ("design", "model", "analysis", "options", "labels")
        return {name: getattr(self, f"_{name}") for name in names}

    def __getstate__(self) -> dict[str, Any]:
        if self._labels.source is not None:
            self._labels.source.warn_of_storing()
        return storage.pack_spatial(**self._contents())

    def __setstate__(self, state: dict[str, Any]) -> None:
        with single_thread():
            self._assemble(**storage.unpack_spatial(state))
