"""A formula's text as terms. Nothing is computed here.

Back-quoted names are swapped for aliases before anything is parsed, so no column's name is
ever run, whatever it holds.
"""

from __future__ import annotations

import ast
import keyword
import os
import re
from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from ..read.columns import lacking
from ..read.shares import Shares
from . import operators

_TOKEN = re.compile(
    r"""Q\((["'])(?P<q>.*?)\1\)|"[^"]*"|'[^']*'|`(?P<quoted>[^`]*)`|(?P<word>\w+)|\^"""
)
_ALIAS = re.compile(r"_column\d+_")
_GROUP = re.compile(r"(?<=[~+])\s*\(((?:[^()|]|\([^()|]*\))*)\|((?:[^()]|\([^()]*\))*)\)")
# The caller's own functions of these names come first.
SPECIAL = ("offset", "cbind", "linear", "s", "spillover")
_EXAMPLE = """as in 'poverty ~ metro + shares("edu_*")'"""


def factors_of(terms: Iterable[Any]) -> list[str]:
    found = (f for term in terms for f in term.factors if f.eval_method.value != "literal")
    return list(dict.fromkeys(factor.expr for factor in found))


def as_tree(text: str) -> ast.expr:
    """A name with dots in it, as R allows, is one name."""
    if re.fullmatch(r"[\w.]+", text):
        return ast.Name(text, ast.Load())
    operators.check_depth(tree := ast.parse(text, mode="eval").body)
    return tree


def called(node: ast.AST | None) -> str:
    """The name of the function that a node calls, or else nothing."""
    return ast.unparse(node.func) if isinstance(node, ast.Call) else ""


class Terms:
    """``own`` names the caller's functions, which come before those in ``SPECIAL``.

    Terms that are ``absorbed`` by a panel's levels still decide how products are coded.
    """

    def __init__(
        self,
        formula: str,
        columns: Iterable[str],
        own: Iterable[str],
        absorbed: tuple[str, ...] = (),
    ) -> None:
        if not isinstance(formula, str) or "~" not in formula:
            raise ValueError(
                f"formula must be text with the outcome before a ~, {_EXAMPLE}."
            )
        operators.check_length(formula)
        self.formula, self.absorbed = formula, absorbed
        self.columns, self._aliases = list(columns), dict[str, str]()
        self._special = {"shares", "vary"} | (set(SPECIAL) - set(own))
        self.compositions: dict[str | None, list[str]] = {}
        # What else is said of each, in order: its sample's expression, order and families.
        self.described: list[Shares] = []
        # The terms, and the compositions' keys, that stand inside each of these.
        self.inside: dict[str, list[Any]] = {"vary": [], "linear": [], "s": []}
        self.spilled: dict[Any, str] = {}  # each spillover's term, and what is inside it
        self._spilled_parts: list[list[str]] = []
        self.groups: list[list[str]] = []  # each grouping's columns
        self.random_slopes: dict[str, list[Any]] = {}  # each one's terms, by its name
        self.offsets: list[str] = []
        self.operations: list[operators.Operation] = []
        self.written = Counter[str]()  # how often each factor is
        self._named = False
        parsed = self._parse(_GROUP.sub(self._group, _TOKEN.sub(self._alias, formula)))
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
        self.outcome, self.trials = self._outcome(parsed.lhs[0].factors[0].expr)
        self.terms = list(
            dict.fromkeys(t for term in parsed.rhs for t in self._unwrapped(term))
        )
        if len(self.compositions) == 1 and not self._named:
            [(key, parts)] = self.compositions.items()
            self.compositions = {None: parts}
            for marked in self.inside.values():
                marked[:] = [None if each is key else each for each in marked]
        self._check_spillovers()
        if clash := [
            t
            for t in self.inside["s"]
            if t in (*self.inside["vary"], *self.inside["linear"])
        ]:
            raise ValueError(
                f"s(...) is a global term with a curve, so {self.readable(str(clash[0]))} "
                "cannot be in vary(...) or linear(...) too. Every term has its curve "
                "unless it is in linear(...)."
            )

    @property
    def fitted(self) -> list[Any]:
        return [term for term in self.terms if str(term) not in self.absorbed]

    def columns_named(self) -> tuple[str, ...]:
        """The columns, blank unless the formula names them or results must avoid them."""
        named = {*self._aliases.values()}
        return tuple(
            name * (name in named or name in self.formula or name.lower() == "id")
            for name in self.columns
        )

    @property
    def spilled_compositions(self) -> tuple[str | None, ...]:
        wanted = [set(map(self.readable, parts)) for parts in self._spilled_parts]
        found = self.compositions.items()
        return tuple(k for k, parts in found if set(map(self.readable, parts)) in wanted)

    def is_special(self, name: str) -> bool:
        return name in self._special

    def _check_spillovers(self) -> None:
        if any(term in self.spilled for term in self.inside["vary"] + self.inside["s"]):
            raise ValueError(
                "A spillover is one straight slope for the whole map. Take it out of "
                "vary(...) and s(...)."
            )
        if len(self.spilled_compositions) < len(self._spilled_parts):
            raise ValueError(
                "spillover(shares(...)) needs the same shares(...) in the formula, once."
            )

    def _spill(self, term: Any) -> list[Any]:
        tree: Any = as_tree(term.factors[0].expr)
        if called(tree) == "shares" and len(term.factors) == 1:
            self._spilled_parts.append(self._parts(tree.args))
            return []
        if (
            len(term.factors) > 1
            or self._unwrapped(term) != [term]
            or called(tree) in self._special
        ):
            raise ValueError(
                "spillover() takes columns, transforms or shares(...), unlike "
                f"{self.readable(str(term))}. Write a product as I(a * b)."
            )
        [found] = factors = [t for t in self._parse(f"spillover({term})") if t != "1"]
        self.spilled[found] = self.readable(str(term))
        return factors

    def _group(self, found: re.Match[str]) -> str:
        """As in lme4, a:b crosses two labels, and a/b is a with a:b."""
        before = found.string[: found.start()]
        if before.count("(") > before.count(")"):  # an "or", inside a function
            return found[0]
        inner = DefaultFormulaParser().get_terms(found[1])
        if "1" not in inner.root:
            raise ValueError(
                f"A group with a slope of its own has a level too. Take the 0 or -1 out of "
                f"{self.readable(found[0].strip())}."
            )
        slopes = [term for term in inner.root if term != "1"]
        columns: list[str] = []
        for nested in found[2].split("/"):
            for name in (
                re.sub(r"^C\((.*)\)$", r"\1", n.strip()) for n in nested.split(":")
            ):
                if (column := self.column(name)) is None:
                    raise lacking(name, self.columns, "The formula's groups name")
                columns.append(column)
            self.groups += [columns.copy()] * (columns not in self.groups)
            self.random_slopes.setdefault(":".join(columns), []).extend(slopes)
        return f" {found[1]}"  # each also has a mean slope

    def _alias(self, token: re.Match[str]) -> str:
        if token[0] == "^":  # a power in R, and in Python an exclusive or
            return "**"
        name = token["q"] or token["quoted"]
        if (
            name is None
            and keyword.iskeyword(word := token["word"] or "")
            and word in self.columns
        ):
            name = word
        return token[0] if name is None else self._alias_for(name)

    def _alias_for(self, name: str) -> str:
        if name not in self.columns:
            raise lacking(name, self.columns, "The formula names")
        alias = f"_column{self.columns.index(name)}_"
        self._aliases[alias] = name
        return alias

    def readable(self, text: str) -> str:
        return _ALIAS.sub(lambda found: self._aliases.get(found[0], found[0]), text)

    def column(self, name: str) -> str | None:
        """The column that a name or an alias stands for."""
        return self._aliases.get(name, name if name in self.columns else None)

    def plain(self, term: Any) -> str | None:
        """The column that a term is, if it needs no more than the usual reading."""
        if len(term.factors) > 1:
            return None
        text = term.factors[0].expr
        return self.column(text[2:-1] if text.startswith("C(") else text)

    def _parse(self, text: str) -> Any:
        if re.search(r"[~+]\s*\.\s*($|[-+])", text):
            raise ValueError(
                "A dot for all other columns is not supported. Name the terms."
            )
        try:
            parser = DefaultFormulaParser()
            self.operations += operators.operations_of(parser.get_ast(text))
            self.written.update(map(str, parser.get_tokens(text)))
            return Formula(text)
        except (RecursionError, MemoryError):  # how Python's parser says so
            raise operators.too_deep() from None
        except (FormulaicError, SyntaxError) as error:
            reason = self.readable(str(error).splitlines()[0])
            raise ValueError(
                f"The formula cannot be read: {reason} Put a name with spaces or symbols "
                "between back quotes."
            ) from None

    def _outcome(self, text: str) -> tuple[str, str | None]:
        """The outcome and, after ``cbind(yes, no)``, the trials."""
        call: Any = as_tree(text)
        if called(call) not in self._special & {"cbind"}:
            return text, None
        if len(call.args) != 2 or call.keywords:
            raise ValueError("cbind() takes the successes and then the failures.")
        yes, no = map(ast.unparse, call.args)
        rest = call.args[1]
        # New rows then need only their trials, and no outcome.
        if (
            isinstance(getattr(rest, "op", None), ast.Sub)
            and ast.unparse(rest.right) == yes
        ):
            trials = ast.unparse(rest.left)
            return yes, f"I({trials})" if isinstance(rest.left, ast.Constant) else trials
        return yes, f"({yes}) + ({no})"

    def _unwrapped(self, term: Any) -> list[Any]:
        """The ordinary terms that this one stands for."""
        trees = [as_tree(text) for text in factors_of([term])]
        if not any(called(n) in self._special for tree in trees for n in ast.walk(tree)):
            return [] if term == "1" else [term]
        call: Any = trees[0] if len(term.factors) == 1 else None
        kind = called(call)
        if kind not in self._special - {"cbind"} or not call.args:
            raise ValueError(
                "shares(), vary(), linear(), s(), spillover() and offset() must name "
                "columns and stand alone, and cbind() is an outcome, unlike in "
                f"{self.readable(str(term))}. For a varying interaction, write vary(a * b)."
            )
        if kind == "shares":
            self._add_composition(call)
            return []
        if kind == "offset":
            if len(call.args) > 1 or call.keywords:
                raise ValueError("offset() takes one value, as in offset(np.log(people)).")
            self.offsets.append(ast.unparse(call.args[0]))
            return []
        if call.keywords and kind != "vary":
            raise ValueError(
                f"{kind}() takes only columns, unlike in {self.readable(str(term))}. A "
                "curve's basis and its smoothness are chosen from the data."
            )
        inner, before = (
            self._parse(" + ".join(map(ast.unparse, call.args))),
            len(self.compositions),
        )
        if kind == "spillover":
            return [t for each in inner if each != "1" for t in self._spill(each)]
        found = [t for each in inner for t in self._unwrapped(each)]
        self.inside[kind] += found + list(self.compositions)[before:] * (kind != "vary")
        if len({t for each in self.inside.values() for t in each}) > operators.MOST_TERMS:
            raise operators.too_many_terms()
        return found

    def _parts(self, arguments: list[ast.expr]) -> list[str]:
        parts = []
        for argument in arguments:
            if not (
                isinstance(argument, ast.Constant)
                and isinstance(pattern := argument.value, str)
            ):
                parts.append(ast.unparse(argument))
                continue
            found = (
                [pattern]
                if pattern in self.columns
                else [c for c in self.columns if fnmatchcase(c, pattern)]
            )
            if not found:
                raise lacking(pattern, self.columns, "shares() looks for")
            parts += map(self._alias_for, found)
        return parts

    def _add_composition(self, call: ast.Call) -> None:
        parts = self._parts(call.args)
        given = {each.arg: each.value for each in call.keywords}
        if set(given) - {"name", "sample", "ordered", "families"}:
            raise ValueError(
                'shares() takes its parts, and perhaps name="income", sample=households, '
                'ordered=True or families={"forest": [deciduous, evergreen]}.'
            )
        names, name = (
            list(map(self.readable, parts)),
            getattr(given.get("name"), "value", ""),
        )
        key = str(name or os.path.commonprefix(names).strip("_ .") or names[0])
        self._named |= "name" in given
        self.compositions[
            key if key not in self.compositions else f"{key}_{len(self.compositions) + 1}"
        ] = parts
        ordered: Any = getattr(given.get("ordered", ast.Constant(False)), "value", "")
        self.described.append(
            Shares(
                parts,
                self._sample(given["sample"]) if "sample" in given else None,
                ordered,
                self._families(given["families"]) if "families" in given else None,
            )
        )

    def _sample(self, node: ast.expr) -> str | float:
        if not isinstance(node, ast.Constant):
            return ast.unparse(node)
        value: Any = node.value
        return self._alias_for(value) if isinstance(value, str) else value

    def _families(self, node: ast.expr) -> dict[str, list[str]]:
        if not isinstance(node, ast.Dict) or not all(
            isinstance(key, ast.Constant) for key in node.keys
        ):
            raise ValueError(
                'Write families out in the formula, as in families={"forest": [deciduous, '
                'evergreen], "built": "dev_*"}. An f-string can put a dict there.'
            )
        return {
            str(getattr(key, "value", "")): [
                *map(self.readable, self._parts(getattr(members, "elts", [members])))
            ]
            for key, members in zip(node.keys, node.values, strict=True)
        }
