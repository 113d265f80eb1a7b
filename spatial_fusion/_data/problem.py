"""A design as the solver's problem."""

from .._search.admm.problem import Problem
from .design import Design


def as_problem(design: Design) -> Problem:
    y = design.y - design.offsets
    return Problem.standardise(y, *design.scaled(), design.weights, design.adjacency)
