"""spreg's attributes, from the least-squares refit on the chosen regimes."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from libpysal.weights import W
from scipy import stats

from .._data.design import Design
from .._data.geography.graph import as_w
from .._inference.chow import Chow, chow_tests
from .._inference.quantities.effects import coefficient_table
from .._inference.quantities.least_squares import Refit, regime_matrix
from .._support.typing import Array
from .diagnostics import diagnose


class RegimesRegression:
    """The attributes that ``FusionRegimes`` shares with ``spreg.OLS_Regimes``.

    Matrices that grow with the number of regimes are built when first read.
    """

    def __init__(self, design: Design, labels: Array, fit: Refit, spat_diag: bool) -> None:
        self._design, self._labels, self._fit = design, labels, fit
        used = design.used
        weights = design.weights[used]
        self.y = design.y[used][:, None]
        self.u, self.predy = fit.u[:, None].copy(), fit.predy[:, None].copy()
        self.regimes: list[int] = labels[used].tolist()
        self.nr, self.kr, self.kf = len(fit.coefs), design.p, design.q
        self.regimes_set = list(range(self.nr))
        self.n, self.k = len(self.y), len(fit.betas)

        self.output: pd.DataFrame = coefficient_table(design, fit, by_part=False)
        self.name_y = design.name_y
        self.name_x: list[str] = self.output["var_names"].tolist()
        self.betas = fit.betas[:, None]
        # spreg.LMtests reads this to tell intercepts from predictors.
        constant = np.arange(self.kr + self.kf) == design.constant_at
        kinds = np.append(np.tile(constant[: self.kr], self.nr), constant[self.kr :])
        self._var_type = np.where(kinds, "o", "x")
        self.std_err = self.output["std_err"].to_numpy(copy=True)
        self.t_stat = list(zip(self.output["zt_stat"], self.output["prob"], strict=True))

        self.utu, self.sig2, self.sig2n = fit.utu, fit.sig2, fit.utu / self.n
        self.mean_y, self.std_y = float(self.y.mean()), float(self.y.std(ddof=1))
        total = weights @ (self.y[:, 0] - np.average(self.y[:, 0], weights=weights)) ** 2
        self.r2 = float(1 - fit.utu / total)
        self.ar2 = float(1 - fit.sig2 / (total / (self.n - 1)))
        exact = fit.dof <= 0 or fit.utu == 0
        rank = self.n - fit.dof
        f = np.nan if exact else float((total - fit.utu) / max(rank - 1, 1) / fit.sig2)
        self.f_stat = (f, float(stats.f.sf(f, rank - 1, fit.dof)))
        spread = np.nan if exact else np.log(2 * np.pi * self.sig2n / weights).sum()
        self.logll = float(-(spread + self.n) / 2)
        self.aic = 2 * self.k - 2 * self.logll
        self.schwarz = float(self.k * np.log(self.n) - 2 * self.logll)

        found = diagnose(design, labels, fit, spat_diag)
        self.jarque_bera, self.breusch_pagan = found.jarque_bera, found.breusch_pagan
        lm: dict[str, Any] = found.lm if spat_diag else dict.fromkeys(found.lm)
        self.moran_res = found.moran_res if spat_diag else None
        self.lm_lag, self.lm_error, self.lm_sarma = lm["lml"], lm["lme"], lm["sarma"]
        self.rlm_lag, self.rlm_error = lm["rlml"], lm["rlme"]

    @cached_property
    def x(self) -> Array:
        """The dense n x k design, unweighted, with the columns ``name_x``."""
        design, used = self._design, self._design.used
        return regime_matrix(
            design.varying[used], design.fixed[used], self._labels[used], self.nr
        )

    @cached_property
    def xtx(self) -> Array:
        """X'VX, where V holds the sample weights."""
        return (self.x.T * self._design.weights[self._design.used]) @ self.x

    @cached_property
    def xtxi(self) -> Array:
        """The inverse of ``xtx``, with NaN for coefficients that cannot be estimated."""
        return self._fit.xtxi()

    @cached_property
    def vm(self) -> Array:
        """The covariance of ``betas``, taking the regimes as given."""
        return self._fit.sig2 * self._fit.xtxi()

    @cached_property
    def chow(self) -> Chow:
        """Tests of equal coefficients, taking the regimes as given."""
        return chow_tests(self._design, self._fit)

    @cached_property
    def w(self) -> W:
        """The row-standardised graph of the rows fitted, in the order of ``u``."""
        design, used = self._design, self._design.used
        w = as_w(design.adjacency[used][:, used], design.ids[used])
        w.transform = "r"
        return w
