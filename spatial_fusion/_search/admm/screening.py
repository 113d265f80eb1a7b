"""The update of the pairs, skipping those that it provably would not change."""

import numpy as np

from ..._support.typing import Array
from .pairs import Pairs
from .passes import drift_and_spread, pair_pass, pairs_in_reach
from .penalties import Penalty

_MARGIN = 0.1
_WORTH_SKIPPING = 0.5  # above this share of live pairs, the contiguous pass is faster
_PATIENCE = 50  # full passes before looking again


class PairUpdate:
    """Updates ``dual`` in place, at one ``lam``.

    A pair with no dual, on the flat part of a concave penalty, stays as it is. On the
    complete graph most pairs are like that, so only those within a margin of the slope
    are visited, and the list is rebuilt before any unit has moved by half that margin.
    The iterates are those of the full pass.
    """

    def __init__(
        self, pairs: Pairs, weights: Array, dual: Array, penalty: Penalty, lam: float
    ) -> None:
        self._everything = (
            dual,
            np.zeros(len(pairs), dtype=bool),
            pairs.first,
            pairs.second,
            weights,
        )
        self._working = self._everything
        self._live: Array | None = None
        self._complete = pairs.complete
        self._constants = (lam, *penalty.ramp, penalty.scales_lambda)
        self._screens = pairs.complete and not penalty.convex
        self._reach = (
            penalty.reach(lam, weights) + _MARGIN if self._screens else np.empty(0)
        )
        self._anchor, self._wait = np.empty(0), 0

    def run(self, coefs: Array, net: Array, step: float) -> tuple[float, float]:
        """Sum the new duals by unit into ``net``; give the primal residual and its size."""
        spread = self._refresh(coefs) if self._screens else 0.0
        dual, fused, first, second, weights = self._working
        lam, offset, bend, scales_lambda = self._constants
        contiguous = self._complete and self._live is None
        primal, gaps, deltas = pair_pass(
            coefs,
            dual,
            fused,
            net,
            first,
            second,
            weights,
            contiguous,
            lam / step,
            offset,
            bend / step,
            scales_lambda,
        )
        # A skipped pair's delta is its gap.
        return primal**0.5, (max(gaps, deltas) + max(spread - gaps, 0)) ** 0.5

    def finish(self) -> Array:
        """Write the duals back, and flag the pairs that are fused."""
        dual, fused = self._everything[:2]
        if self._live is not None:
            dual[:, self._live] = self._working[0]
            fused[:] = False
            fused[self._live] = self._working[1]
        self._working, self._live = self._everything, None
        return fused

    def _refresh(self, coefs: Array) -> float:
        """Keep the list valid. Returns all pairs' squared gaps if any are skipped."""
        if self._live is not None:
            drift, spread = drift_and_spread(coefs, self._anchor)
            if drift < _MARGIN / 2:
                return spread
            self.finish()
        if self._wait:
            self._wait -= 1
            return 0.0
        live = np.flatnonzero(pairs_in_reach(coefs, self._everything[0], self._reach))
        if len(live) > _WORTH_SKIPPING * len(self._reach):
            self._wait = _PATIENCE
            return 0.0
        dual, fused, first, second, weights = self._everything
        self._working = (
            dual.take(live, axis=1),
            fused[live],
            first[live],
            second[live],
            weights[live],
        )
        self._live, self._anchor = live, coefs.copy()
        return drift_and_spread(coefs, self._anchor)[1]
