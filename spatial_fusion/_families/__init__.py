"""The outcome's distribution. All that differs between families is in their records."""

from .base import Family
from .counts import Binomial, Poisson
from .gaussian import Gaussian

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "binomial": Binomial,
}
