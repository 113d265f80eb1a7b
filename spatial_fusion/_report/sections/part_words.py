"""Which parts of a composition vary, in plain words."""

from ..._inference.result import SpatialResult
from .rule_words import listed


def varying_parts(m: SpatialResult) -> list[str]:
    said = []
    for term, whole in m._design.encoding.term_compositions.items():
        if not m._part_varies(term) or len(whole.parts) == 2:
            continue
        own = m._part_patterns.loc[[*whole.sets]]
        if named := [repr(name) for name in own.index[own["varies"]]]:
            said.append(
                f"Among the parts, the evidence of variation is for {listed(named)}."
                + " There is none for the others on their own." * (len(named) < len(own))
            )
        if shift := m._shifts.get(term):
            said.append(
                "The shares' slopes vary as a whole, and no one part can be singled out. "
                f"The shift that varies most is from {shift.giver!r} to "
                f"{shift.taker!r}."
            )
    return said
