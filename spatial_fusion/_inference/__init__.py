"""Estimates, tests and intervals that follow the choice of regimes."""

import sys

from .tests import records

# Pickles from the first release look for RegimeTest under this name.
sys.modules[f"{__name__}.regime_test"] = records
