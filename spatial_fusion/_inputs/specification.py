"""The arguments that say what the data mean."""

from dataclasses import dataclass
from typing import Any

from .._families import FAMILIES
from .._support.checks import check_choice
from .shares import check_replacement


@dataclass(frozen=True)
class Specification:
    """See ``FusionRegimes`` and ``SpatialFusion`` for the meaning of each field."""

    composition: Any = None
    cols2regi: Any = None
    constant_regi: str | None = None
    sample_weight: Any = None
    links: Any = None
    missing: str = "raise"
    zero_replacement: float | None = None
    name_y: str | None = None
    name_x: Any = None
    align: str | None = None
    family: str = "gaussian"
    errors: str = "spatial"
    exposure: Any = None
    unit: Any = None
    time: Any = None
    regions: Any = None
    coords: Any = None
    groups: Any = None
    strict: bool = False  # refuse what the first release accepted with a warning

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ("raise", "drop"))
        if self.align is not None:
            check_choice("align", self.align, ("id", "position"))
        if self.constant_regi is not None:
            check_choice("constant_regi", self.constant_regi, ("one", "many"))
        if self.zero_replacement is not None:
            check_replacement(self.zero_replacement)
        check_choice("family", self.family, FAMILIES)
        if not FAMILIES[self.family].has_exposure and self.exposure is not None:
            raise ValueError(
                'exposure is for family="poisson" or "binomial". For a continuous outcome, '
                "pass the population as sample_weight."
            )
        if FAMILIES[self.family].has_exposure and self.sample_weight is not None:
            raise ValueError(
                f"sample_weight has no meaning with family={self.family!r}, whose counts "
                "carry their own precision. Pass the population as exposure."
            )
        if self.time is not None and self.unit is None:
            raise ValueError("time needs unit, the id in w that each row belongs to.")
