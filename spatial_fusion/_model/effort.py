"""Every rule of size: how much work each step spends on a small map and on a large one."""

from typing import NamedTuple

_MANY_UNITS = 1000  # up to which rounds are cheap, and one unit can move a curve
MANY_TERMS = 12  # beyond which the curves and surfaces make rounds dear on any map


class Effort(NamedTuple):
    """A large map says so much about its regimes that less work finds them."""

    starts: int  # points of a fusion path that are refined under the full model
    brief_paths: bool  # for one term's regimes
    level_starts: int  # quantiles at which the level is cut, to start a search for steps
    level_cells: int  # that change sides singly in that search. Smaller ones go together
    level_recuts: int  # of its best labels, in each round of graph cuts


FULL = Effort(3, False, 9, 45, 3)
BRIEF = Effort(1, True, 5, 20, 2)


def effort_for(units: int) -> Effort:
    return BRIEF if units > _MANY_UNITS else FULL


def holds_shapes(units: int, terms: int) -> bool:
    """Whether curves and surfaces keep their shape while the noise or a search moves."""
    return units > _MANY_UNITS or terms > MANY_TERMS
