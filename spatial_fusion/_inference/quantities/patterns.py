"""Each term's pattern and labels, and the level's jumps, as tables."""

import numpy as np
import pandas as pd
from scipy import stats

from ..._data.design import Design
from ..._data.encoding import CONSTANT
from ..._model.estimate import Estimate
from ..._support.typing import Array
from ..analysis import Analysis
from ..tests.variation import LEVEL
from .cautions import level_clusters


def term_patterns(design: Design, analysis: Analysis, estimate: Estimate) -> pd.Series:
    level = estimate.patterns.get(CONSTANT)
    if level is None:
        fields = any(part.role == "level" for part in estimate.parts)
        level = "smooth" if fields and level_clusters(design, estimate) else "constant"
        # Regimes' own intercepts are steps, unless the level's test finds none, or each
        # place has a level of its own anyway.
        own = design.encoding.regime_constant and len(estimate.coefs) > 1
        own &= design.unit_effects != "fixed"
        if own and not analysis.level_test.p > LEVEL:
            level = estimate.pattern
    return pd.Series(
        estimate.slope_patterns | {CONSTANT: level}, name="pattern"
    ).rename_axis("term")


def term_clusters(design: Design, estimate: Estimate, kinds: pd.Series) -> pd.DataFrame:
    found = dict[str, Array]()
    for term, kind in kinds.items():
        labels = estimate.partitions.get(term, estimate.membership).argmax(axis=1)
        found[term] = labels * (kind in ("regimes", "regions"))
    return pd.DataFrame(found, design.places.copy()).rename_axis(columns="term")


def jump_table(design: Design, analysis: Analysis) -> pd.DataFrame | None:
    """For each two regions with a border, the second's level less the first's."""
    if analysis.jumps is None or design.regions is None:
        return None
    ends = np.sort(design.regions[np.array(design.adjacency.nonzero())], axis=0)
    first, second = np.unique(ends[:, ends[0] < ends[1]], axis=1)
    levels, covariance = analysis.jumps.levels, analysis.jumps.covariance
    jump, own = levels[second] - levels[first], np.diag(covariance)
    error = np.sqrt(own[first] + own[second] - 2 * covariance[first, second])
    margin, names = stats.norm.isf(LEVEL / 2) * error, design.region_names
    index = pd.MultiIndex.from_arrays(
        [[names[k] for k in side] for side in (first, second)], names=["from", "to"]
    )
    columns = {
        "jump": jump,
        "std_err": error,
        "lower": jump - margin,
        "upper": jump + margin,
        "p": 2 * stats.norm.sf(np.abs(jump) / error),
    }
    return pd.DataFrame(columns, index)
