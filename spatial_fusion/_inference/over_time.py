"""Whether each slope changes over time, and its path."""

import numpy as np
import pandas as pd
from scipy import stats

from .._data.design import Design
from .._model.components.drift import Drift
from .._model.estimate import Estimate
from .._model.fit import Fit
from .._support.typing import Array
from .quantities.slopes import map_means, slope_rows
from .tests.records import RegimeTest
from .tests.slopes import stepped_down
from .tests.variation import LEVEL, Alternative, VariationTest


def time_tests(fit: Fit, seed: int) -> dict[str, RegimeTest]:
    """Each with the other terms free to change, and adjusted for their number."""
    drifts, own = [each for each in fit.components if isinstance(each, Drift)], {}
    for each in drifts:
        null = fit.using(tuple(other for other in fit.components if other is not each))
        columns = fit.columns_of(each)
        alternatives = [Alternative(slice(None), np.ones(columns.shape[1]))]
        test = VariationTest(null, columns, alternatives, seed)
        own[each.term.name] = test.run(LEVEL / len(drifts))
    least = min((test.p for test in own.values() if not np.isnan(test.p)), default=np.nan)
    return stepped_down(own, min(len(own) * least, 1.0))


def fitted_periods(design: Design) -> tuple[pd.Index, Array]:
    """Their labels, in the order of their dummies, and their steps."""
    dummies = design.fixed[design.used][:, design.dummies_at]
    codes = dummies @ np.arange(1, dummies.shape[1] + 1)
    assert design.period is not None
    steps = design.period[design.used][np.unique(codes, return_index=True)[1]]
    labels = design.encoding.covariates[-1].levels
    return pd.Index(labels, name=design.encoding.time, tupleize_cols=False), steps


def terms_of_rows(design: Design, estimate: Estimate) -> dict[str, str]:
    """The term of each of ``slope_rows`` that has a path."""
    rows, found = slope_rows(design), dict[str, str]()
    for each in (each for each in estimate.rule if isinstance(each, Drift)):
        own = rows.index[(rows.to_numpy() @ each.term.to_white).any(axis=1)]
        found |= dict.fromkeys(own, each.term.name)
    return found


def paths(design: Design, estimate: Estimate) -> pd.DataFrame | None:
    """Each slope's mean over the map in each period, with a 95% interval."""
    drifts = [each for each in estimate.rule if isinstance(each, Drift)]
    if not drifts:
        return None
    rows, (labels, steps) = slope_rows(design), fitted_periods(design)
    rows, order = rows.loc[[*terms_of_rows(design, estimate)]], np.argsort(steps)
    loadings = np.repeat(
        (rows.to_numpy() @ map_means(design, estimate))[:, None], len(steps), 1
    )
    shared = loadings[:, :, estimate.coefs.size :]
    for each in drifts:
        white = rows.to_numpy() @ each.term.to_white / np.sqrt(each.term.to_white.shape[1])
        both = np.einsum("rw,tk->rtwk", white, each.functions(steps[order]))
        shared[:, :, estimate.span_of(each)] = both.reshape(len(rows), len(steps), -1)
    slope = (loadings @ np.append(estimate.coefs, estimate.shared)).ravel()
    margin = (
        stats.norm.isf(LEVEL / 2) * np.linalg.norm(loadings @ estimate.root, axis=2).ravel()
    )
    columns = {"slope": slope, "lower": slope - margin, "upper": slope + margin}
    table = pd.DataFrame(columns, pd.MultiIndex.from_product([rows.index, labels[order]]))
    idle, terms = (
        {each.term.name: each.idle for each in drifts},
        terms_of_rows(design, estimate),
    )
    return table[
        np.concatenate([~np.isin(steps[order], idle[terms[n]]) for n in rows.index])
    ]
