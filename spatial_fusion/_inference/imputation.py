"""A spatial lag among outcomes of which some are missing.

Averaging only the known neighbours would shrink rho. So each missing outcome is replaced,
in its neighbours' lag alone, by what the model expects of it given its own neighbours.
"""

from dataclasses import replace

import numpy as np

from .._data.design import Design
from .._data.geography.spillover import cells_of, lag_matrix, with_outcome
from .._data.new_data import Rows
from .._model.estimate import predictor_of
from .._model.lag import Multiplier
from .._model.optimiser import optimise
from .._support.typing import Array
from .analysis import Model

_MOST_ROUNDS = 12
_STILL = 2e-3  # a change in rho


def with_imputed_lag(design: Design, model: Model) -> Design:
    if design.neighbours is None or (at := design.lag_at) is None:
        return design
    period, columns = cells_of(design).period, np.hstack([design.varying, design.fixed])
    beside = np.isin(period, period[design.used])
    if design.used[beside].all():
        return design
    # A complete row that was left out is being held out, so its outcome must not count.
    incomplete = np.isnan(columns).any(axis=1)
    hidden = beside & ~design.used & (np.isnan(design.y) | ~incomplete)
    columns = np.where(np.isnan(columns), columns[design.used].mean(axis=0), columns)[
        hidden
    ]
    columns[:, design.p + at] = 0
    own = Rows.of(design, np.flatnonzero(hidden), *np.split(columns, [design.p], axis=1))
    own = replace(own, own=None, offset=np.nan_to_num(own.offsets))

    def seeing(outcomes: Array) -> Design:
        assert design.neighbours is not None
        neighbours = replace(design.neighbours, outcomes=np.where(beside, outcomes, np.nan))
        return with_outcome(replace(design, neighbours=neighbours), design.y)

    outcomes, last = np.where(hidden, design.y[design.used].mean(), design.y), np.inf
    toward = lag_matrix(seeing(outcomes))[hidden[beside]]
    multiplier = Multiplier(toward[:, hidden[beside]]) if hidden.any() else None
    given = toward @ np.where(hidden, 0, outcomes)[beside]
    for _ in range(_MOST_ROUNDS if multiplier else 0):
        fit = optimise(model.start(current := seeing(outcomes)))
        assert fit.sample.lag is not None and multiplier is not None
        rho = fit.sample.lag.rho(fit.posterior.of("globals"))
        signal = predictor_of(fit).moments(current, own, None).mean
        outcomes[hidden] = multiplier(rho, signal + rho * given)
        if abs(rho - last) < _STILL:
            break
        last = rho
    return seeing(outcomes)
