"""Results of tests."""

from typing import NamedTuple

from ..._support.storage import public


@public
class RegimeTest(NamedTuple):
    """The statistic and p-value for constant slopes; NaN if the test does not apply."""

    statistic: float
    p: float


NO_TEST = RegimeTest(float("nan"), float("nan"))
