"""The scorecard's samples, as plain data that any revision can fit."""

import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import panel_scenarios as panels
import rival_scenarios as rivals
import spatial_scenarios as make
import term_scenarios as terms

HELD_OUT = 0.1
REAL = [*make.EXAMPLES, "midwest", *["texas"] * ("SPATIAL_FUSION_DATA" in os.environ)]
COUNTS = [("poisson", 3), ("poisson", 30), ("binomial", 30), ("binomial", None)]


class Scenario(NamedTuple):
    group: str
    truth: str | None  # the slopes' pattern, "level" for steps in that alone, or "mixed"
    count: int
    make: Callable


def turn(choices, seed):
    return list(choices)[seed % len(choices)]


def areal(truth):
    return lambda seed: make.areal(truth, turn(make.NOISES, seed), seed)


def counts(truth):
    def made(seed):
        case = make.counted(truth, *turn(COUNTS, seed), seed)
        case.slopes = 0.2 * case.slopes
        return case

    return made


def placebo(seed):
    case = rivals.made_up(turn(rivals.PLACEBOS, seed), seed)
    case.slopes = pd.DataFrame({"z": np.zeros(len(case.y))})
    return case


FLAT, VARY = "constant slopes", "varying slopes"
SCENARIOS = {
    "noises": Scenario(FLAT, "constant", 28, areal("one")),
    "one rule": Scenario(
        FLAT,
        "constant",
        22,
        lambda s: rivals.one_rule(turn(rivals.RULES + rivals.OTHER_RULES, s), s),
    ),
    "smooth errors": Scenario(
        FLAT,
        "constant",
        12,
        lambda s: make.smooth_errors(
            turn(["points", "maps"], s), turn(make.SMOOTH_ERRORS, s), s
        ),
    ),
    "placebo": Scenario(FLAT, "constant", 24, placebo),
    "counts": Scenario(FLAT, "constant", 8, counts("one")),
    "panels": Scenario(
        FLAT, "constant", 3, lambda s: panels.shocks(turn(panels.KINDS, s), s)
    ),
    "level": Scenario(FLAT, "level", 12, lambda s: terms.level(2, "field", s)),
    "steps": Scenario(VARY, "regimes", 21, areal("steps")),
    "faint": Scenario(VARY, "regimes", 14, areal("faint")),
    "surfaces": Scenario(VARY, "smooth", 14, areal("smooth")),
    "bent steps": Scenario(VARY, "regimes", 8, rivals.bent_regimes),
    "mixes": Scenario(
        VARY, "mixed", 15, lambda s: terms.mix(turn(terms.MIXES.values(), s), s)
    ),
    "strong steps": Scenario(VARY, "mixed", 10, terms.strong),
    "planted step": Scenario(VARY, "regimes", 16, lambda s: rivals.planted("step", 3 * s)),
    "planted surface": Scenario(
        VARY, "smooth", 8, lambda s: rivals.planted("surface", 5 * s)
    ),
    "count steps": Scenario(VARY, "regimes", 6, counts("steps")),
    "panel steps": Scenario(
        VARY, "regimes", 2, lambda s: panels.shocks("new", s, step=1.0)
    ),
    "patches": Scenario(VARY, "regimes", 1, lambda s: make.smooth_covariates("patches", s)),
    "large, flat": Scenario(
        "large maps", "constant", 2, lambda s: terms.level(0, "all", s, terms.large_place)
    ),
    "large mixes": Scenario(
        "large maps",
        "mixed",
        2,
        lambda s: terms.mix(turn(terms.MIXES.values(), s), s, terms.large_place),
    ),
    "real": Scenario("real data", None, 45, lambda s: make.real(turn(REAL, s))),
}


def sample(name, seed):
    """A tenth of the rows are held out, or of real data a fifth."""
    scenario = SCENARIOS[name]
    case, rng = scenario.make(seed), np.random.default_rng([seed, 101])
    y = pd.Series(case.y, dtype=float)
    hidden = rng.random(len(y)) < HELD_OUT * (1 if scenario.truth else 2)
    return {
        "arguments": {"y": y.mask(hidden), "x": case.x, "w": case.w, "coords": case.points}
        | case.options
        | {"missing": "drop"},
        "held out": y.where(hidden),
        "truth": scenario.truth,
        "patterns": case.extra.get("patterns"),
        "regimes": case.regimes,
        "slopes": case.slopes,
    }
