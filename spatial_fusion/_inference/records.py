"""Results of tests."""

from typing import NamedTuple


class RegimeTest(NamedTuple):
    """The statistic and p-value for constant slopes; NaN if the test does not apply."""

    statistic: float
    p: float
