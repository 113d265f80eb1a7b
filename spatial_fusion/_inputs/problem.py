"""A design as the solver's problem."""

from .._solver.problem import Problem
from .design import Design


def as_problem(design: Design) -> Problem:
    return Problem.standardise(design.y, *design.scaled(), design.weights, design.adjacency)
