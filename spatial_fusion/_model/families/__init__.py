"""The outcome's distribution. All that differs between families is in their classes."""

from .base import Family
from .beta import Beta
from .counts import Binomial, Poisson
from .gamma import Gamma
from .gaussian import Gaussian
from .negative_binomial import NegativeBinomial
from .tweedie import Tweedie

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "binomial": Binomial,
    "negative_binomial": NegativeBinomial,
    "gamma": Gamma,
    "beta": Beta,
    "tweedie": Tweedie,
}
