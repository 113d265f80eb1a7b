"""Find where a relationship differs across a map, and whether smoothly or in regimes."""

import lazy_loader

__version__ = "0.4.0"

# The public names are in __init__.pyi. The scientific stack takes seconds to import, which
# `spatial-fusion --help` should not.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
