"""Pickles of format 1 look for ``PathPoint`` in ``_regimes.tables``."""

import sys

from .._search.path import tables

sys.modules[f"{__name__}.tables"] = tables
