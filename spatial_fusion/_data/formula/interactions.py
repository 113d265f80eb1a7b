"""Terms' columns from their factors' values, with formulaic's codings and names."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.materializers.types import FactorValues
from formulaic.parser.types import Factor, Term

from ..._support.running import own_filters
from ..checks.size import require_design_memory
from .parsing import Terms, factors_of


class Interactions:
    """Learns each factor's levels from ``values``, which holds the n fitted rows."""

    def __init__(
        self, terms: Terms, values: Mapping[str, Any], n: int, max_memory: float | None
    ) -> None:
        self._terms, values = terms, _as_factors(values, n, terms)
        widths = {
            terms.readable(str(term)): math.prod(
                _width(values[text]) for text in factors_of([term])
            )
            for term in terms.terms
        }
        widest = max(widths, key=widths.__getitem__)
        require_design_memory(
            n,
            sum(widths.values()),
            max_memory,
            f"The term {widest} has {widths[widest]:,} levels or columns. Merge its levels "
            "or leave it out.",
        )
        formula = SimpleFormula([*Formula("1"), *map(_looked_up, terms.terms)])
        matrix = self._matrix(formula, values, n, na_action="ignore")
        self._spec = matrix.model_spec

    def _matrix(self, spec: Any, values: Mapping[str, Any], n: int, **options: Any) -> Any:
        try:
            with own_filters(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                rows = pd.DataFrame(index=range(n))
                return spec.get_model_matrix(rows, context=values, **options)
        except DataMismatchWarning as error:
            labels = str(error).partition("): ")[2].partition(". They")[0]
            raise ValueError(
                f"The new data hold categories that the fit never saw: {labels}."
            ) from None
        except FormulaicError as error:
            raise ValueError(self._terms.readable(str(error))) from error

    def __call__(self, values: Mapping[str, Any], n: int) -> pd.DataFrame:
        if not n:
            return pd.DataFrame(columns=self._spec.column_names, dtype=float)
        values = _as_factors(values, n, self._terms)
        return pd.DataFrame(self._matrix(self._spec, values, n)).astype(float)

    def names(self, term: Any) -> list[str]:
        return [self._spec.column_names[k] for k in self._spec.term_indices[term]]

    def is_labelled(self, term: Any) -> bool:
        states = self._spec.encoder_state
        return any(
            states[text][0].value == "categorical"
            for text in factors_of([term])
            if text in states
        )


def _looked_up(term: Any) -> Any:
    return Term(
        f if f.eval_method.value == "literal" else Factor(f.expr, eval_method="lookup")
        for f in term.factors
    )


def _as_factors(values: Mapping[str, Any], n: int, terms: Terms) -> dict[str, Any]:
    """Labels of every type as categories, which formulaic tells from numbers."""
    found = {}
    for text, value in values.items():
        if not isinstance(value, FactorValues | dict):
            if np.shape(value)[:1] != (n,):
                raise ValueError(
                    f"{terms.readable(text)} must give a value for each row. Match any "
                    "Series in it to the data's index."
                )
            if np.ndim(value) == 1:
                value = pd.Series(value).reset_index(drop=True).infer_objects()
                value = value.astype("category") if value.dtype.kind == "O" else value
        found[text] = value
    return found


def _width(value: Any) -> int:
    if isinstance(value, dict):
        return len(value)
    if np.ndim(value) == 2:
        return np.shape(value)[1]
    marked = getattr(getattr(value, "__formulaic_metadata__", None), "kind", None)
    labelled = getattr(marked, "value", "") == "categorical" or value.dtype.kind == "O"
    return len(pd.unique(np.asarray(value))) if labelled else 1
