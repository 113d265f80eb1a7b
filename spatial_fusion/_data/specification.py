"""The arguments that say what the data mean."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

from .._model.families import FAMILIES
from .._support.checks import check_choice, check_flag
from .read.shares import check_replacement


class Spilled(NamedTuple):
    """What a formula's ``spillover`` asks for, in place of ``slx_lags``."""

    columns: dict[str, str]  # of x, to be replaced by the neighbours' mean, and whose it is
    compositions: tuple[str | None, ...]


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
    errors: str = "independent"
    exposure: Any = None
    offset: Any = None
    outcome_se: Any = None
    unit: Any = None
    time: Any = None
    regions: Any = None
    regimes_of: Any = None
    coords: Any = None
    groups: Any = None
    unit_effects: str = "auto"
    serial: bool = True
    spatial_lag: bool = False
    slx_lags: Any = 0
    missing_values: Any = None
    real_values: Any = None
    method: str = "refined"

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
                f"family={self.family!r} takes no exposure. It is for counts and "
                'amounts, as with family="poisson". For a continuous outcome, pass the '
                "population as sample_weight."
            )
        if not FAMILIES[self.family].error_is_noise and self.sample_weight is not None:
            raise ValueError(
                f"sample_weight has no meaning with family={self.family!r}, whose variance "
                "follows from its mean. For counts, pass the population as exposure."
            )
        if FAMILIES[self.family].takes_offset and not (
            self.offset is None or self.exposure is None
        ):
            raise ValueError(
                "The offset gives the exposure already, as its log. Leave exposure= out; "
                "offsets may be added together."
            )
        if self.outcome_se is not None and not FAMILIES[self.family].is_linear:
            raise ValueError(
                f"outcome_se is for a continuous outcome. With family={self.family!r} the "
                "sampling error follows from the family, so leave it out."
            )
        if self.outcome_se is not None and self.spatial_lag:
            raise ValueError(
                "With outcome_se the neighbours' outcomes are not known exactly, and rho "
                "would come out too small. Leave spatial_lag out; the spatial effect stays."
            )
        if self.time is not None and self.unit is None:
            raise ValueError("time needs unit, the id in w that each row belongs to.")
        self._check_panel()
        self._check_neighbours()

    def _check_panel(self) -> None:
        check_choice("unit_effects", self.unit_effects, ("auto", "fixed", "random"))
        check_flag("serial", self.serial)
        if self.unit_effects != "auto" and self.unit is None:
            raise ValueError(
                "unit_effects is for places with several rows. Pass unit, and time for a "
                "panel."
            )
        if self.unit_effects == "fixed" and self.constant_regi == "many":
            raise ValueError(
                "Under fixed effects each place has its own level, so regimes have no "
                "intercepts. Leave constant_regi out."
            )

    def _check_neighbours(self) -> None:
        check_flag("spatial_lag", self.spatial_lag)
        if not isinstance(self.slx_lags, Spilled) and not (
            isinstance(self.slx_lags, Integral) and self.slx_lags in (0, 1)
        ):
            raise ValueError(
                "slx_lags must be 0, or 1 for the neighbours' mean of every column; got "
                f"{self.slx_lags!r}. For wider rings, pass a wider w."
            )
        if self.spatial_lag and not FAMILIES[self.family].is_linear:
            raise ValueError(
                f"spatial_lag is for a continuous outcome, and not family={self.family!r}. "
                "Use spillover(x), or slx_lags=1; the spatial effect takes the rest."
            )
        if self.spatial_lag and self.unit is not None and self.time is None:
            raise ValueError(
                "spatial_lag needs one outcome for each place, or for each place and "
                "period. Pass time, or average each place's rows."
            )
