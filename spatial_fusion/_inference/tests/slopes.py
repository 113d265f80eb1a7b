"""Tests of the slopes: whether any varies, which ones, and between given regions."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from ..._data.encoding import CONSTANT
from ..._model import assembly
from ..._model.components.base import products
from ..._model.components.surfaces import Term
from ..._model.even import evened, is_uneven
from ..._model.fit import Fit
from ..._model.held import optimise_noise
from ..._model.linalg.system import spans_of
from ..._model.optimiser import optimise
from ..._model.sample import Sample
from ..._model.space.graph_basis import GraphBasis
from ..._search.admm.problem import whitening
from ..._search.patterns.candidate import Candidate
from ..._search.patterns.regimes import with_slopes
from ..._support.typing import Array
from .records import NO_TEST, RegimeTest
from .variation import LEVEL, Alternative, VariationTest

_RANGES = (1.0, 8.0)  # one hill across the map, and several
# Variation to be detected is a surface with a few hills, as the model's prior has it.
_HILLS, _DECAY, _PLANTED = 2.5, 1.25, 37
# The statistic to be expected of variation as large as all that least squares leaves, below
# which a slope counts as unidentified. It is about the critical value.
_IDENTIFIED = 2.0
_MOST_PARTS = 6  # that vary by themselves. Beyond that, the whole composition does
_SUSPECT = 0.1  # a term's p in a screening, below which it is tested by itself
_SECOND = 0.1  # of the level, for a second look: so little that the first loses none
ENOUGH = 1.0  # a round's gain in log-likelihood, after which a statistic hardly moves


class Outcome(NamedTuple):
    """A test, and what it could have shown of each term."""

    test: RegimeTest
    detectable: dict[str, float]
    alone: dict[str, RegimeTest] = {}  # each term's, with the others as the null has them
    focus: tuple[Term, ...] = ()  # see ``SurfacesTest.focus``


class SurfacesTest:
    """Whether any of these terms needs a surface that ``null`` lacks.

    Where a composition's slopes are shrunk, each part and family is an alternative too, and
    so is a line along ordered parts. With ``only_parts``, those of any composition are all.
    """

    def __init__(
        self,
        null: Fit,
        terms: Sequence[Term],
        seed: int,
        level: float = LEVEL,
        *,
        only_parts: bool = False,
        rough: bool = False,
    ) -> None:
        self._null, self._level, self._seed = null, level, seed
        self.result, sample, self._spans = NO_TEST, null.sample, dict[str, slice]()
        if not terms or not sample.basis.size:
            return
        self._basis = sample.basis.smoothest(sample.basis_for(terms))
        functions, priors = _functions(sample, self._basis)
        spans = spans_of([functions.shape[1] * term.to_white.shape[1] for term in terms])
        self._spans, alternatives = (
            {t.name: s for t, s in zip(terms, spans, strict=True)},
            [],
        )
        for span in [*spans, *[slice(0, spans[-1].stop)] * (len(terms) > 1)] * (
            not only_parts
        ):
            tiled = (np.resize(prior, span.stop - span.start) for prior in priors)
            alternatives += [
                Alternative(span, each / np.linalg.norm(each)) for each in tiled
            ]
        self._directions = {
            term.name: part_directions(sample, term.name, with_line=not only_parts)
            for term in terms
            if only_parts or term.name in sample.shrunk
        }
        for term in (term for term in terms if term.name in self._directions):
            back = np.linalg.pinv(term.to_white)
            for (label, direction), prior in product(
                self._directions[term.name].items(), priors
            ):
                root = np.kron(back @ direction, np.diag(prior))
                own = Alternative(
                    self._spans[term.name], root / np.linalg.norm(root), label
                )
                count = len(self._directions[term.name])
                alternatives.append(
                    own._replace(charge=2 * np.log(count) * (not only_parts))
                )
        local = np.hstack([_local_part(null, term) for term in terms])
        columns = products(local, sample.owners.spread(functions))
        self._test = VariationTest(null, columns, alternatives, seed, _IDENTIFIED)
        self.result = self._test.run(level, rough=rough)

    def of_terms(self) -> dict[str, RegimeTest]:
        return {name: self._test.of_span(span) for name, span in self._spans.items()}

    def of_parts(self) -> dict[str, RegimeTest]:
        labels = (label for each in self._directions.values() for label in each)
        return {label: self._test.of_label(label) for label in labels}

    def focus(self) -> tuple[Term, ...]:
        """Narrow each term of many parts to the few whose slopes seem to vary.

        It stays whole if that explains more than they do, less a charge for choosing them.
        """
        sample, found = self._null.sample, []
        for name, whole in sample.shrunk.items():
            if not whole.is_many or np.isnan(self.result.p):
                continue
            chosen, together = self._test.stepwise(self._spans[name], _MOST_PARTS)
            charge = len(chosen) * np.log(len(self._directions[name]))
            if sum(chosen.values()) >= together:
                pick = orth(np.column_stack([self._directions[name][k] for k in chosen]))
                centre = sample.rows.varying.mean(axis=0)
                pick = pick @ whitening((sample.rows.varying - centre) @ pick)
                found.append(Term(name, centre, pick, float(charge)))
        return tuple(found)

    def detectable(self, term: Term) -> float:
        """Return the variation that would have shown, measured as ``varies["size"]``."""
        if np.isnan(self.result.p):
            return np.nan
        null, sample = self._null, self._null.sample
        columns, vectors = (
            term(sample.rows.varying),
            sample.owners.spread(self._basis.vectors),
        )
        prior = (1 + self._basis.roughness / _HILLS) ** -_DECAY
        # Drawn through the term's own columns, so that the order of parts has no effect.
        noise = np.random.default_rng(self._seed).normal(size=(len(columns), _PLANTED))
        planted = 0 * noise
        for column in columns.T:
            surfaces = vectors @ (prior[:, None] * (vectors.T @ (column[:, None] * noise)))
            planted += column[:, None] * (surfaces - surfaces.mean(axis=0))
        planted /= np.sqrt(np.mean(planted**2, axis=0))
        pulled, span = null.posterior.project(null.serial(planted)), self._spans[term.name]
        return sample.baseline.scale * self._test.detectable(pulled, span, self._level)


def part_directions(
    sample: Sample, term: str, *, with_line: bool = False
) -> dict[str, Array]:
    """Return, among the varying columns, each part and each family against the rest."""
    whole = sample.design.encoding.term_compositions[term]
    span, sets = sample.design.encoding.span_of(whole), whole.sets
    if with_line and whole.ordered:
        sets |= {f"the order of {term}": np.arange(len(whole.parts))}
    found = np.eye(sample.p)[:, span] @ whole.basis @ np.transpose([*sets.values()])
    return dict(zip(sets, (found / np.linalg.norm(found, axis=0)).T, strict=True))


def _functions(sample: Sample, basis: GraphBasis) -> tuple[Array, list[Array]]:
    """Return functions of the place, and their relative deviations in each alternative.

    With ``regimes_of``, one alternative gives each of the largest members its own slope.
    """
    priors = [1 / (1 + basis.roughness / reach) for reach in _RANGES]
    if sample.members is None:
        return basis.vectors, priors
    sizes = np.bincount(sample.members, sample.observed)
    largest = np.argsort(-sizes, kind="stable")[: basis.size]
    own = (sample.members[:, None] == largest) * np.sqrt(len(largest))
    priors = [np.pad(prior, (0, len(largest))) for prior in priors]
    priors.append(np.pad(np.ones(len(largest)), (basis.size, 0)))
    return np.hstack([basis.vectors, own]), priors


def any_varies(null: Fit, seed: int) -> Outcome:
    """Test whether any slope varies.

    Variation so strong that the fit took it for noisy places shows under even errors.
    """
    terms = null.sample.terms
    first = SurfacesTest(null, terms, seed)
    if (result := first.result).p > LEVEL and is_uneven(null):
        second = SurfacesTest(optimise(evened(null)), terms, seed, _SECOND * LEVEL)
        result = _either(result, second.result)
    # Where several terms may vary and some do, their own tests say what could have shown.
    asked = terms if len(terms) == 1 or not result.p <= LEVEL else ()
    sizes = {term.name: first.detectable(term) for term in asked}
    return Outcome(result, sizes, first.of_terms(), first.focus())


def _either(first: RegimeTest, second: RegimeTest) -> RegimeTest:
    p = second.p / _SECOND
    return RegimeTest(second.statistic, p) if p <= min(LEVEL, first.p) else first


def _local_part(null: Fit, term: Term) -> Array:
    """A term's columns, less what the fields could mimic.

    A surface times that part is one more smooth level. It would be called variation
    wherever the errors are smoother than the model's field. Of the shocks, that goes for
    what is slow or is the whole map's: times a surface, it is a region's own trend.
    """
    columns = term(null.sample.rows.varying)
    fields = null.posterior.split(null.serial(columns))[0]
    for each in (each for each in null.components if each.is_sparse):
        span = null.posterior.spans[each.name]
        fields[span] = each.broad_part(fields[span])
    return columns - null.fields.matrix @ fields


def terms_vary(
    others: Candidate, terms: Sequence[Term], first: dict[str, RegimeTest], seed: int
) -> dict[str, Outcome]:
    """Test whether each of these terms' slopes varies, with the other terms free to vary.

    Those of which the ``first`` tests showed nothing are screened together, at the noise of
    ``others`` and under even errors. The first favours them, since rows that happened to
    agree with a term's pattern were taken for quiet ones. So any term that seems to vary is
    tested by itself.
    """
    level, found = LEVEL / (len(others.fit.sample.terms) - 1), dict[str, Outcome]()
    if idle := [term for term in terms if first.get(term.name, NO_TEST).p > _SUSPECT]:
        null = others.fit.without(*(term.name for term in idle))
        test = SurfacesTest(null, idle, seed, level, rough=True)
        looks = [test.of_terms()]
        if is_uneven(null):
            even = optimise_noise(evened(null), others.coefs, enough=ENOUGH)
            looks.append(SurfacesTest(even, idle, seed, rough=True).of_terms())
        for term in idle:
            own, second = looks[0][term.name], looks[-1][term.name]
            if own.p > _SUSPECT and second.p > _SECOND * _SUSPECT:
                found[term.name] = Outcome(own, {term.name: test.detectable(term)})
    return {
        t.name: found.get(t.name) or _term_varies(others, t, seed, level) for t in terms
    }


def _term_varies(others: Candidate, term: Term, seed: int, level: float) -> Outcome:
    """The noise is fitted again. It may then take in strong variation, and is evened."""
    null = optimise_noise(others.fit.without(term.name), others.coefs, enough=ENOUGH)
    test = SurfacesTest(null, [term], seed, level)
    if (result := test.result).p > level and is_uneven(null):
        even = optimise_noise(evened(null), others.coefs, enough=ENOUGH)
        second = SurfacesTest(even, [term], seed, _SECOND * level)
        result = _either(result, second.result)
    return Outcome(result, {term.name: test.detectable(term)})


def stepped_down(own: dict[str, RegimeTest], overall: float) -> dict[str, RegimeTest]:
    """Each term's p, adjusted for their number as in Holm's method.

    The overall test takes the place of the first step. So some term varies exactly when
    that test rejects, and it is the one whose own evidence is strongest.
    """
    tested = [name for name, test in own.items() if not np.isnan(test.p)]
    ranked = sorted(tested, key=lambda name: (own[name].p, -own[name].statistic))
    found, p = dict(own), overall
    for place, name in enumerate(ranked):
        p = min(max(p, (place > 0) * (len(ranked) - place) * own[name].p), 1.0)
        found[name] = RegimeTest(own[name].statistic, p)
    return found


def regions_tests(
    constant: Fit, membership: Array, seed: int
) -> tuple[RegimeTest, dict[str, RegimeTest]]:
    """Whether slopes differ between given regions, and each term's. Levels may anyway."""
    sample = constant.sample
    if not sample.terms:
        return NO_TEST, {}
    levels = assembly.steps(sample, [CONSTANT], membership, given=True)
    null = optimise(with_slopes(constant, levels))

    def test(fit: Fit, terms: Sequence[Term]) -> RegimeTest:
        slopes = np.hstack([term(sample.rows.varying) for term in terms])
        extra = products(sample.owners.spread(membership), slopes)
        return VariationTest(
            fit, extra, [Alternative(slice(None), np.ones(extra.shape[1]))], seed
        ).run()

    overall, own = test(null, sample.terms), {}
    for term in sample.terms:
        others = [each.name for each in sample.terms if each is not term]
        own[term.name] = overall
        if others:
            steps = assembly.steps(sample, others, membership, given=True, with_level=False)
            own[term.name] = test(with_slopes(null, steps), [term])
    return overall, stepped_down(own, overall.p)
