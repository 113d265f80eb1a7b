"""From a formula and a table to the outcome, the covariates and the compositions.

Back-quoted names are swapped for aliases before anything is parsed, so no column's name is
ever run, whatever it holds.
"""

from __future__ import annotations

import ast
import builtins
import difflib
import keyword
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS

from .._support.messages import first_few
from .._support.running import own_filters
from .align import as_ids
from .columns import read_column

_TOKEN = re.compile(
    r"""Q\((["'])(?P<q>.*?)\1\)|"[^"]*"|'[^']*'|`(?P<quoted>[^`]*)`|(?P<word>\w+)"""
)
_ALIAS = re.compile(r"_column\d+_")
_EXAMPLE = """as in 'poverty ~ metro + shares("edu_*")'"""


def lacking(name: str, columns: Iterable[str], what: str) -> ValueError:
    known = {column.lower(): column for column in columns}
    near = [
        known[k] for k in difflib.get_close_matches(name.lower().strip("*"), known, 3, 0.5)
    ]
    hint = (
        f"Did you mean {' or '.join(map(repr, near))}?"
        if near
        else f"It has: {first_few(known.values(), 12)}."
    )
    return ValueError(f"{what} {name!r}, which the data lack. {hint}")


class Terms:
    """A parsed formula. ``scope`` holds what it may call, beside formulaic's transforms."""

    def __init__(
        self, formula: str, columns: Iterable[str], scope: Mapping[str, Any]
    ) -> None:
        if not isinstance(formula, str) or "~" not in formula:
            raise ValueError(
                f"formula must be text with the outcome before a ~, {_EXAMPLE}."
            )
        self._columns, self._offered = list(columns), {"np": np, "pd": pd, **scope}
        self._aliases: dict[str, str] = {}
        self.scope: dict[str, Any] = {}
        self.compositions: dict[str | None, list[str]] = {}
        self.marked: list[Any] = []
        self._named = False
        parsed = self._parse(_TOKEN.sub(self._alias, formula))
        if (
            not all(
                isinstance(getattr(parsed, side, None), SimpleFormula)
                for side in ("lhs", "rhs")
            )
            or len(parsed.lhs) != 1
            or len(parsed.lhs[0].factors) != 1
        ):
            raise ValueError(
                f"The formula needs one outcome, {_EXAMPLE}. Put arithmetic inside I(...)."
            )
        if "1" not in parsed.rhs:
            raise ValueError(
                "The model always has an intercept. Take the -1 or 0 out of the formula."
            )
        self.outcome = parsed.lhs[0].factors[0].expr
        self.terms = list(
            dict.fromkeys(t for term in parsed.rhs for t in self._unwrapped(term))
        )
        if len(self.compositions) == 1 and not self._named:
            self.compositions = {None: next(iter(self.compositions.values()))}
        # Every name is checked now, so that a misspelling is the first thing reported.
        self.needs(self.outcome)
        self.predictors = self.needs(
            *self._factors(self.terms), *(p for c in self.compositions.values() for p in c)
        )

    def _alias(self, token: re.Match[str]) -> str:
        name = token["q"] or token["quoted"]
        if (
            name is None
            and keyword.iskeyword(word := token["word"] or "")
            and word in self._columns
        ):
            name = word
        return token[0] if name is None else self._alias_for(name)

    def _alias_for(self, name: str) -> str:
        if name not in self._columns:
            raise lacking(name, self._columns, "The formula names")
        alias = f"_column{self._columns.index(name)}_"
        self._aliases[alias] = name
        return alias

    def readable(self, text: str) -> str:
        return _ALIAS.sub(lambda found: self._aliases.get(found[0], found[0]), text)

    def _parse(self, text: str) -> Any:
        if re.search(r"[~+]\s*\.\s*($|[-+])", text):
            raise ValueError(
                "A dot for all other columns is not supported. Name the terms."
            )
        try:
            return Formula(text)
        except (FormulaicError, SyntaxError) as error:
            reason = self.readable(str(error).splitlines()[0])
            raise ValueError(
                f"The formula cannot be read: {reason} Put a name with spaces or symbols "
                "between back quotes."
            ) from None

    def _unwrapped(self, term: Any) -> list[Any]:
        """The ordinary terms that this one stands for."""
        texts = [factor.expr for factor in term.factors]
        if not any(re.search(r"\b(shares|vary)\(", text) for text in texts):
            return [] if term == "1" else [term]
        call = ast.parse(texts[0], mode="eval").body if len(texts) == 1 else None
        kind = getattr(getattr(call, "func", None), "id", "")
        if (
            not isinstance(call, ast.Call)
            or kind not in ("shares", "vary")
            or not call.args
        ):
            raise ValueError(
                f"shares(...) and vary(...) must name columns and stand alone, unlike in "
                f"{self.readable(str(term))}. For a varying interaction, write vary(a * b)."
            )
        if kind == "shares":
            self._add_composition(call)
            return []
        inner = self._parse(" + ".join(map(ast.unparse, call.args)))
        found = [t for each in inner for t in self._unwrapped(each)]
        self.marked += found
        return found

    def _add_composition(self, call: ast.Call) -> None:
        parts = []
        for argument in call.args:
            if not (
                isinstance(argument, ast.Constant)
                and isinstance(pattern := argument.value, str)
            ):
                parts.append(ast.unparse(argument))
                continue
            found = (
                [pattern]
                if pattern in self._columns
                else [c for c in self._columns if fnmatchcase(c, pattern)]
            )
            if not found:
                raise lacking(pattern, self._columns, "shares() looks for")
            parts += map(self._alias_for, found)
        given = {each.arg: getattr(each.value, "value", None) for each in call.keywords}
        if set(given) - {"name"}:
            raise ValueError('shares() takes its parts, and perhaps name="income".')
        names = list(map(self.readable, parts))
        key = str(given.get("name") or os.path.commonprefix(names).strip("_ .") or names[0])
        self._named |= bool(given)
        self.compositions[
            key if key not in self.compositions else f"{key}_{len(self.compositions) + 1}"
        ] = parts

    @staticmethod
    def _factors(terms: Iterable[Any]) -> list[str]:
        return [
            f.expr
            for term in terms
            for f in term.factors
            if f.eval_method.value != "literal"
        ]

    def _column(self, name: str) -> str | None:
        return self._aliases.get(name, name if name in self._columns else None)

    def needs(self, *expressions: str) -> list[str]:
        """The columns that these expressions read."""
        found = []
        for text in expressions:
            if re.fullmatch(r"[\w.]+", text):
                if self._column(text) is None:
                    raise lacking(text, self._columns, "The formula names")
                found.append(text)
                continue
            nodes = list(ast.walk(ast.parse(text, mode="eval")))
            called = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
            own = {n.arg for n in nodes if isinstance(n, ast.arg)}
            own |= {
                n.id
                for n in nodes
                if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
            }
            for node in (n for n in nodes if isinstance(n, ast.Name) and n.id not in own):
                if self._column(node.id) is not None and id(node) not in called:
                    found.append(node.id)
                elif node.id in self._offered and node.id not in TRANSFORMS:
                    self.scope[node.id] = self._offered[node.id]
                elif node.id == "offset" and id(node) in called:
                    raise ValueError(
                        "A formula takes no offset(...). For counts, name the column of "
                        "people at risk, and not its log, as exposure=."
                    )
                elif node.id not in TRANSFORMS and not hasattr(builtins, node.id):
                    raise lacking(node.id, self._columns, "The formula names")
        return list(dict.fromkeys(found))

    def _plain(self, term: Any) -> str | None:
        """The column that a term is, if it needs no more than the usual reading."""
        if len(term.factors) > 1:
            return None
        text = term.factors[0].expr
        return self._column(text[2:-1] if text.startswith("C(") else text)

    @cached_property
    def derived(self) -> list[str]:
        """The columns behind transforms and interactions, from which those are learnt."""
        if all(map(self._plain, self.terms)):
            return []
        return list(
            dict.fromkeys(map(self.readable, self.needs(*self._factors(self.terms))))
        )

    def _table(self, data: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
        for name in map(self.readable, names):
            if name not in data:
                raise lacking(name, data.columns, "The formula needs")
        return pd.DataFrame(
            {name: data[self.readable(name)].array for name in names}, range(len(data))
        )

    def evaluate(self, text: str, data: pd.DataFrame) -> pd.Series:
        """One expression. It is missing wherever a column that it reads is."""
        table = self._table(data, self.needs(text))
        values = table[text] if text in table else self._computed(text, table)
        return values.set_axis(data.index).rename(self.readable(text))

    def _computed(self, text: str, table: pd.DataFrame) -> pd.Series:
        try:
            with np.errstate(all="ignore"):  # the input layer names what is not finite
                values = eval(text, {**TRANSFORMS, **self.scope}, dict(table.items()))
            return (
                pd.Series(np.asarray(values), table.index)
                .astype(float)
                .where(table.notna().all(axis=1))
            )
        except (TypeError, ValueError, AttributeError) as error:
            raise ValueError(
                f"{self.readable(text)} cannot be computed: {error}"
            ) from error

    def composition(self, data: pd.DataFrame) -> Any:
        tables = {
            key: pd.concat([self.evaluate(part, data) for part in parts], axis=1)
            for key, parts in self.compositions.items()
        }
        return tables.get(None, tables or None)

    def learn(self, data: pd.DataFrame) -> Any:
        """formulaic's record of the transforms and categories, from the complete rows."""
        if not self.derived:
            return None
        table = self._table(data, self.needs(*self._factors(self.terms))).dropna()
        return self._matrix(SimpleFormula([*Formula("1"), *self.terms]), table).model_spec

    def _matrix(self, spec: Any, table: pd.DataFrame) -> Any:
        options = {"na_action": "ignore"} if isinstance(spec, SimpleFormula) else {}
        try:
            with own_filters(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                return spec.get_model_matrix(table, context=self.scope, **options)
        except DataMismatchWarning as error:
            labels = str(error).partition("): ")[2].partition(". They")[0]
            raise ValueError(
                f"The new data hold categories that the fit never saw: {labels}."
            ) from None
        except FormulaicError as error:
            raise ValueError(self.readable(str(error))) from error

    def covariates(
        self, data: pd.DataFrame, spec: Any
    ) -> tuple[pd.DataFrame | None, list[str]]:
        """The columns of x, and the names of those that vary."""
        columns: dict[str, pd.Series] = {}
        varying: list[str] = []
        if spec is not None:
            table = self._table(data, self.needs(*self._factors(self.terms)))
            matrix = (
                pd.DataFrame(self._matrix(spec, table.dropna()))
                .astype(float)
                .reindex(table.index)
            )
        for term in self.terms:
            if (name := self._plain(term)) is not None:
                values = self.evaluate(self._alias_for(name), data)
                own = {
                    name: values.astype("category")
                    if str(term).startswith("C(")
                    else values
                }
                labelled = _is_labels(own[name])
            else:
                names = [spec.column_names[k] for k in spec.term_indices[term]]
                own = {self.readable(n): matrix[n].set_axis(data.index) for n in names}
                labelled = any(
                    spec.encoder_state[f][0].value == "categorical"
                    for f in self._factors([term])
                    if f in spec.encoder_state
                )
            columns.update(own)
            if term in self.marked if self.marked or self.compositions else not labelled:
                varying += own
        return pd.DataFrame(
            {k: v.array for k, v in columns.items()}, data.index
        ) if columns else None, varying


def _is_labels(column: pd.Series) -> bool:
    read = read_column(column, "x", as_ids(column.index), labels_allowed=True)
    return isinstance(read, pd.Categorical)
