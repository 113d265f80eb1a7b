"""Whether each term gets its own pattern, and the level its steps.

Tune with --first-seed 0.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import rival_scenarios as rivals
import spatial_scenarios as make
import term_scenarios as scenarios
from patterns import local_error, mixed, null_of, rejects, run

from spatial_fusion._data.options import Options
from spatial_fusion._inference.by_term import Level
from spatial_fusion._inference.tests.jumps import jumps
from spatial_fusion._search.patterns.chooser import Chooser
from spatial_fusion.metrics import adjusted_rand_index


def squared_error(m, case):
    return np.mean((m.params[case.slopes.columns] - case.slopes).to_numpy() ** 2)


def mix(kinds, place, seed):
    case = scenarios.mix(kinds, seed, place)
    m, truth, found = case.fit(), case.extra["patterns"], {}
    inside = (m.params - case.slopes).abs() <= 1.96 * m.params_se
    for kind, terms in truth.groupby(truth).groups.items():
        found[f"{kind}: right"] = np.mean(m.patterns[terms] == kind)
        found[f"{kind}: coverage"] = inside[terms].mean(axis=None)
    found["some flat term varies"] = any(
        m.patterns[truth.index[truth == "constant"]] != "constant"
    )
    found["ARI"] = np.mean(
        [
            adjusted_rand_index(case.slopes[term] > 1, m.term_clusters[term])
            for term in truth.index[truth == "regimes"]
        ]
    )
    return found | {
        "steps in the level": m.patterns["CONSTANT"] == "regimes",
        "squared error": squared_error(m, case),
    }


def beside_mgwr(seed):
    case = scenarios.mix([*scenarios.MIXES.values()][seed % 3], 2 * seed)
    theirs = local_error(case, case.x.to_numpy(), case.slopes.to_numpy(), multiscale=True)
    return {"squared error over MGWR's": squared_error(case.fit(), case) / theirs}


def planted(truth, seed):
    case = rivals.planted(truth, seed)
    found = case.fit().patterns["z"]
    right = found == {"step": "regimes", "surface": "smooth"}[truth]
    return {"varies": found != "constant", "right": right, case.extra["kind"]: right}


def no_step(place, seed):
    """The slopes are constant, so only that fit is made."""
    null = null_of(scenarios.level(0, mixed(seed), seed, place))
    return {
        "slopes said to vary": rejects(null),
        "claimed": Level(null, {}, Chooser(Options(), lambda: None)).steps,
    }


def step(place, seed):
    case = scenarios.level(2, "field", seed, place)
    m = case.fit()
    return {
        "found": m.patterns["CONSTANT"] == "regimes",
        "ARI": adjusted_rand_index(case.regimes, m.term_clusters["CONSTANT"]),
        "slopes said to vary": m.pattern != "constant",
    }


def jump(seed):
    size = (0, 0.5, 2)[seed % 3]
    case = scenarios.level(size, mixed(seed), seed)
    null = null_of(case)
    found = jumps(null, np.eye(2)[case.regimes[null.sample.order]])
    error = np.sqrt(np.diff(np.diff(found.covariance), axis=0).item())
    return {"covered": abs(np.diff(found.levels).item() - size) <= 1.96 * error}


def blanked(name, seed):
    """Each term's pattern, and whether it holds with 5% of the outcomes blanked."""
    case, rng = make.real(name), np.random.default_rng(seed)
    whole = case.fit()
    others = pd.DataFrame(
        replace(case, y=case.y.where(rng.random(len(case.y)) > 0.05)).fit().patterns
        for _ in range(1 if len(case.y) > 1000 else 3)
    )
    same = others == whole.patterns
    return {
        **{
            f"{term} {kind}": 1
            for term, kind in whole.patterns.items()
            if kind != "constant"
        },
        "p": whole.regime_test.p,
        "the level's p": whole.level_test.p,
        "slopes the same": same.drop(columns="CONSTANT").all(axis=1).mean(),
        "level the same": same["CONSTANT"].mean(),
    }


TABLES = {
    "mixes": {
        name: (mix, (kinds, rivals.place_of), 40) for name, kinds in scenarios.MIXES.items()
    },
    "large mixes": {
        name: (mix, (kinds, scenarios.large_place), 6)
        for name, kinds in scenarios.MIXES.items()
    },
    "MGWR": {"the mixes, on Texas": (beside_mgwr, (), 10)},
    "among ten": {"one steps": (mix, (scenarios.AMONG_TEN, rivals.place_of), 40)},
    "planted": {truth: (planted, (truth,), 40) for truth in ("step", "surface")},
    "level": {
        "no step": (no_step, (rivals.place_of,), 140),
        "no step, large maps": (no_step, (scenarios.large_place,), 42),
        "a step of 2": (step, (rivals.place_of,), 40),
        "a step of 2, large maps": (step, (scenarios.large_place,), 10),
        "given borders": (jump, (), 105),
    },
    "real": {name: (blanked, (name,), 1) for name in [*make.REAL, "states"]},
}

if __name__ == "__main__":
    run(TABLES, __doc__)
