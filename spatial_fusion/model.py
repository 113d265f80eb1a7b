"""``FusionRegimes``: calls each step of a fit in order and holds the results."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from ._data.build import build_design
from ._data.design import Design
from ._data.new_data import read_new_data
from ._data.options import Options
from ._data.problem import as_problem
from ._data.specification import Specification
from ._fusion.bootstrap import bootstrap
from ._fusion.regression import RegimesRegression
from ._fusion.search import best_partition, find_regimes
from ._fusion.sign_flips import constant_slopes_test
from ._fusion.summary import GIVEN_REGIMES, FusionFindings, fusion_report
from ._fusion.support import supported
from ._fusion.verdict import doubt, is_weak, review_fit, verdict
from ._inference import sensitivity
from ._inference.bootstrap import Bootstrap
from ._inference.quantities import effects
from ._inference.quantities.least_squares import refit
from ._inference.tests.records import RegimeTest
from ._report.html import html_report
from ._report.path_display import PathDisplays
from ._search.path import tables
from ._search.path.cost import require_search_memory
from ._search.path.records import Search
from ._stored import results as storage
from ._support.checks import check_count, check_flag, check_level, from_arguments
from ._support.messages import Notes, counted, warn
from ._support.running import single_thread
from .exceptions import WeakRegimesWarning

if TYPE_CHECKING:
    from collections.abc import Sequence


class FusionRegimes(RegimesRegression, PathDisplays):
    """Regression whose coefficients differ by regime, with the regimes found from the data.

    Every unit has its own coefficients, and a pairwise penalty that weakens with graph
    distance fuses them into regimes, which need not be contiguous. As in spreg, the
    constructor fits. No argument is modified.

    Parameters
    ----------
    y : Series or array_like
        The outcome, one value for each unit.
    x : DataFrame, array_like or None
        Ordinary covariates, without a constant. Categories and text are dummy coded.
    w : W, Graph or sparse matrix
        The neighbours. Only the pattern counts, or of a unit with over 24 links, the
        strongest. Rows are matched by id when both ``w`` and the data have ids, and
        otherwise by position.
    composition : DataFrame, array_like or dict, optional
        Shares, percentages or counts, n x p, or a dict of several such tables. Their
        coefficients vary by regime and sum to zero within each table.
    cols2regi : "all", list of bool or list of names, optional
        The columns of ``x`` that vary. By default none if there is a composition, and
        otherwise all.
    constant_regi : {"one", "many"}, optional
        A global intercept, or one for each regime. By default one if only compositions
        vary, and otherwise many.
    sample_weight : Series or array_like, optional
        Weights such as population. A row of weight zero leaves the fit.
    method : {"refined", "paper"}
        ``"refined"`` starts from a smooth fit, pairs near units only and refines each
        candidate partition. ``"paper"`` is the published procedure, on all pairs.
    penalty : {"mcp", "scad", "lasso"}
        The fusion penalty.
    gamma : float, optional
        The concavity: by default 3 for MCP and 3.7 for SCAD.
    scheme : {"adjusted", "exponential", "adjacency", "constant"}
        How a pair's weight falls with graph distance. See
        :func:`spatial_fusion.weights.fusion_weights`.
    omega_scales : {"lambda", "penalty"}
        Whether a pair's weight multiplies ``lam`` or the whole penalty.
    r, lam : float or sequence of float, optional
        The decay in hops, and the penalty's strength in the units of y. A sequence is
        searched, and None gives an automatic grid.
    n_regimes : int, optional
        Ask for this many regimes.
    min_size : int, optional
        The fewest fitted rows in a regime. By default, two more than the number of
        varying coefficients under ``"refined"``, and no limit under ``"paper"``.
    links : list of id pairs, optional
        Further edges, such as ``[("02", "53")]``.
    align : {"id", "position"}, optional
        How rows are matched to ``w``. It is required where its ids could be row numbers.
    missing : {"raise", "drop"}
        With ``"drop"``, incomplete rows leave the fit but stay in the graph and get a
        regime.
    missing_values, real_values : list of float, optional
        Numbers that mean no data, and numbers that only look as if they did. Any other
        that looks like a code, such as -999 among ages, is refused.
    zero_replacement : float, optional
        The share that stands in for a zero. By default, a small amount that is estimated
        is added to every part instead. ``method="paper"`` uses 0.65 of that part's smallest
        positive share.
    tol : float, optional
        ADMM's relative tolerance: by default 0.2 under ``"refined"``, and under
        ``"paper"`` 0.01, or 1e-6 for the lasso.
    max_iter : int, optional
        The most ADMM iterations for each ``lam``: by default 1,000, or 100,000 for the
        lasso under ``"paper"``.
    max_memory : float, optional
        A fit estimated to need more bytes than this is refused. By default, 80% of the
        free memory.
    n_jobs : int, default 1
        joblib workers for the grid of ``r``, the bootstrap and the sensitivity analysis.
    seed : int, default 0
        The same seed gives the same result, whatever ``n_jobs``.
    progress : bool, optional
        Show a progress bar. By default, only on long runs in a terminal or a notebook.
    spat_diag : bool, default True
        Compute Moran's I and the Lagrange multiplier tests.
    latex : bool, default False
        Give the summary's coefficient table in LaTeX.
    name_y, name_w, name_ds : str, optional
        Names for the report.
    name_x : list of str, optional
        Names for the columns of ``x``.

    Attributes
    ----------
    summary : str
        The report, in spreg's layout.
    clusters : ndarray
        Every unit's regime, 0 for the largest.
    params, regime_params : DataFrame
        The varying coefficients by unit and by regime, with a column for each part. They
        are least squares under ``"refined"`` and penalised under ``"paper"``. A
        least-squares coefficient that the data do not determine is NaN, except in
        ``betas``.
    global_params : Series
        The global coefficients, likewise.
    coef_table : DataFrame
        The report's table: least squares, with a standard error for each part.
    regime_test : RegimeTest
        The statistic and p-value for constant slopes.
    used : ndarray
        Which input rows were fitted.
    path : DataFrame
        A row for each ``r`` and ``lam``. See :meth:`path_point`.
    r, lam, objective : float
        Those of the ADMM solution behind the chosen fit. ``r`` is NaN where unused.
    converged : bool
        Whether that solution met the stopping rule.
    bic : float
        The chosen fit's modified BIC.
    notes : list of str
        What was done to the input, and what the fit could not deliver.
    betas, std_err, t_stat, output, name_x
        As in spreg, from least squares on the regimes, in Helmert coordinates. Standard
        errors take the regimes as given; see :meth:`bootstrap`.
    y, u, predy, n, k, regimes, regimes_set, nr, kr, kf
        As in spreg, over the rows fitted.
    utu, sig2, sig2n, mean_y, std_y, r2, ar2, f_stat, logll, aic, schwarz, title
        As in spreg. Sums of squares use the sample weights.
    jarque_bera, breusch_pagan
        spreg's diagnostics.
    moran_res, lm_error, lm_lag, rlm_error, rlm_lag, lm_sarma
        spreg's spatial diagnostics, or None without ``spat_diag``.

    Warns
    -----
    WeakRegimesWarning
        If there are several regimes but ``regime_test`` has p above 0.05.

    References
    ----------
    Deng, J., Ma, S., Rey, S. J. and Hu, G. Linking COPD Prevalence with Income
    Distribution: A Spatial Heterogeneous Compositional Regression via Geographically
    Weighted Penalized Approach.

    Examples
    --------
    >>> import spatial_fusion as sf
    >>> data = sf.simulation.simulate("texas", 1, seed=1)
    >>> m = sf.FusionRegimes(data.y, data.x, data.w, composition=data.composition)
    >>> m.nr
    2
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
        sample_weight: Any = None,
        method: str = "refined",
        penalty: str = "mcp",
        gamma: float | None = None,
        scheme: str = "adjusted",
        omega_scales: str = "lambda",
        r: float | Sequence[float] | None = None,
        lam: float | Sequence[float] | None = None,
        n_regimes: int | None = None,
        min_size: int | None = None,
        links: Any = None,
        align: str | None = None,
        missing: str = "raise",
        missing_values: Sequence[float] | None = None,
        real_values: Sequence[float] | None = None,
        zero_replacement: float | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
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
        options, spec = (
            from_arguments(Options, arguments),
            from_arguments(Specification, arguments),
        )
        check_flag("spat_diag", spat_diag)
        check_flag("latex", latex)
        notes = Notes()
        with single_thread():
            afford = partial(require_search_memory, options=options)
            design = build_design(y, x, w, spec, notes, max_memory, afford)
            if any(
                c.sampling or c.borrows(spatial=False) for c in design.encoding.compositions
            ):
                raise ValueError(
                    "FusionRegimes has no model for a composition's sample, order or "
                    "families. Use SpatialFusion, or pass the plain table of parts."
                )
            notes.announce()
            problem = as_problem(design)
            search = find_regimes(problem, options)
            test = constant_slopes_test(problem, design.slopes(), seed)
            search = supported(design, problem, search, test, options, notes)
            self._assemble(design, options, search, test, spat_diag, latex, name_w, name_ds)
        review_fit(design, search, self._fit, options, notes)
        self.notes = notes.lines
        notes.announce()
        if is_weak(self.nr, test) and not design.flaws:
            warn(self._verdict, WeakRegimesWarning)

    def _assemble(
        self,
        design: Design,
        options: Options,
        search: Search,
        test: tuple[float, float],
        spat_diag: bool,
        latex: bool,
        name_w: str | None,
        name_ds: str | None,
    ) -> None:
        chosen = search.chosen
        fit = refit(design, chosen.labels, chosen.n_regimes)
        super().__init__(design, chosen.labels, fit, spat_diag)
        self._options, self._search, self._latex = options, search, latex
        self.method = options.method
        self.title = f"SPATIAL FUSION REGIMES - {options.method.upper()} METHOD"
        self.name_w, self.name_ds = str(name_w or "unknown"), str(name_ds or "unknown")
        point = self.path_point(search.selected)
        self.clusters, self.params = point.clusters, point.params
        self.regime_params, self.global_params = point.regime_params, point.global_params
        self.coef_table = effects.coefficient_table(design, fit, by_part=True)
        self.used, self.path = design.used, tables.path_table(search)
        self.r, self.lam, self.bic = chosen.r, chosen.lam, chosen.bic
        self.objective, self.converged = chosen.objective, chosen.converged
        self.regime_test = RegimeTest(*test)
        self._verdict = verdict(
            self.nr, self.regime_test, design.encoding.regime_constant, design.flaws
        )

    @cached_property
    def _findings(self) -> FusionFindings:
        return FusionFindings(
            model="FusionRegimes",
            title=self.title,
            name_w=self.name_w,
            name_ds=self.name_ds,
            design=self._design,
            clusters=self.clusters,
            membership=self.membership,
            params=self.params,
            params_se=pd.DataFrame(
                self._fit.regime_std_err(self._design.encoding.to_terms)[self.clusters],
                self.params.index,
                self.params.columns,
            ),
            regime_names=[f"Regime {k}" for k in self.regimes_set],
            coef_table=self.coef_table,
            observed=self._design.y,
            tabulate=lambda: self.to_frame().assign(membership=self.membership.max(axis=1)),
            shapes=None,
            found=counted(self.nr, "regime"),
            doubt=doubt(self.nr, self.regime_test, self._design.flaws),
            verdict=self._verdict,
            qualifiers=[],
            errors=f"Coefficients are least squares. {GIVEN_REGIMES}",
            notes=self.notes,
            latex=self._latex,
            regression=self,
            dof=self._fit.dof,
            options=self._options,
            search=self._search,
            point=self.path_point(self._search.selected),
            test=self.regime_test,
        )

    @cached_property
    def summary(self) -> str:
        """The report, in spreg's layout."""
        return fusion_report(self._findings)

    @cached_property
    def membership(self) -> pd.DataFrame:
        """Each unit's probability of each regime; 0 or 1 under ``method="paper"``.

        The probabilities take the number of regimes and their coefficients as given.
        """
        return tables.membership_table(self._design, self._search)

    def path_point(self, row: int) -> tables.PathPoint:
        """Get the partition and coefficients at any point of the path.

        Parameters
        ----------
        row : int
            A label of ``path``'s index.

        Returns
        -------
        PathPoint
        """
        design, point = self._design, self._search.at(row)
        if self._options.method == "paper":  # a penalised solution is always determined
            return tables.label_point(design, point)
        chosen = row == self._search.selected
        fit = self._fit if chosen else refit(design, point.labels, point.n_regimes)
        return tables.label_point(
            design, point, fit.unknown_terms(design.encoding.to_terms)
        )

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the results for every input row, ready to join.

        Returns
        -------
        DataFrame
            ``regime``, ``predy``, ``u`` and the columns of ``params`` with the prefix
            ``b_``. ``predy`` is filled where only y was missing.
        """
        point = self.path_point(self._search.selected)
        return tables.unit_table(self._design, point, self.predict().to_numpy())

    def predict(self, x: Any = None, composition: Any = None, at: Any = None) -> pd.Series:
        """Predict y at known units from new covariate values.

        A fitted unit uses its regime's least-squares coefficients. A unit that was not
        fitted uses an average over the regimes that it may belong to.

        Parameters
        ----------
        x, composition : optional
            New values, in the form that the fit had and with a row for each unit of
            ``at``. One that is left out keeps its fitted values.
        at : list of ids, optional
            The units; by default all.

        Returns
        -------
        Series
            NaN where a covariate is missing.
        """
        rows, varying, fixed = read_new_data(self._design, x, composition, at)
        values = effects.predict_rows(
            self._design, self._search, self._fit, rows, varying, fixed
        )
        return pd.Series(values, self._design.index[rows], name="predy")

    def substitution_effect(
        self, from_part: str, to_part: str, amount: float = 0.01, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Estimate the change in y when a share moves from one part to another.

        Each regime starts from its own closed geometric mean. The effect is an
        association, and its interval takes the regimes as given.

        Parameters
        ----------
        from_part, to_part : str
            Two parts of one composition, as named in ``params``.
        amount : float, default 0.01
            The share that moves: 0.01 is one percentage point.
        level : float, default 0.95
            The interval's coverage.

        Returns
        -------
        DataFrame
            By regime: ``effect``, ``std_err``, ``lower``, ``upper``, and the starting
            ``from_share`` and ``to_share``.
        """
        parts = (from_part, to_part)
        return effects.substitution(
            self._design, self._labels, self._fit, parts, amount, level
        )

    def bootstrap(
        self,
        n_draws: int = 200,
        *,
        level: float = 0.95,
        n_jobs: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Get intervals that include the search for regimes, and each unit's stability.

        Each draw repeats the whole fit on an outcome simulated from this one, keeping the
        residuals' autocorrelation and unequal variance. It assumes that the fitted
        regimes are roughly right, so it is no test of whether they exist.

        Parameters
        ----------
        n_draws : int, default 200
            The number of refits. A 95% interval needs at least 39.
        level : float, default 0.95
            The intervals' coverage.
        n_jobs, seed, progress : optional
            By default, as in the fit.

        Returns
        -------
        Bootstrap
        """
        check_count("n_draws", n_draws, least=2)
        check_level(level)
        options = self._options.again(n_jobs=n_jobs, seed=seed, progress=progress)
        with single_thread():
            return bootstrap(self._design, self._search, self._fit, options, n_draws, level)

    def sensitivity(
        self,
        r: Sequence[float] | None = None,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> sensitivity.Sensitivity:
        """Fit again at several values of the decay ``r`` and compare the partitions.

        Parameters
        ----------
        r : sequence of float, optional
            By default 0.5, 1, 2, 4 and 8.
        n_jobs, progress : optional
            By default, as in the fit.

        Returns
        -------
        Sensitivity
        """
        options = replace(self._options.again(n_jobs=n_jobs, progress=progress), r=r)
        best = partial(best_partition, as_problem(self._design))
        return sensitivity.sensitivity(best, self._design.index, self._labels, options)

    def __getstate__(self) -> dict[str, Any]:
        return storage.pack(
            design=self._design,
            options=self._options,
            search=self._search,
            test=self.regime_test,
            spat_diag=self.moran_res is not None,
            latex=self._latex,
            name_w=self.name_w,
            name_ds=self.name_ds,
            notes=list(self.notes),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        contents = storage.unpack(state)
        self.notes = contents.pop("notes")
        with single_thread():
            self._assemble(**contents)

    def __repr__(self) -> str:
        test = "does not hold" if self._design.flaws else f"p = {self.regime_test.p:.3f}"
        return (
            f"<FusionRegimes: {self.name_y}, n = {self.n}, K = {self.nr}, "
            f"regime test {test}>"
        )

    def _repr_html_(self) -> str:
        about = f"n = {self.n:,}, K = {self.nr}, R² = {self.r2:.3f}, {self.method} method"
        return html_report(self._findings, about)
