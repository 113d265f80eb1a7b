"""One table of our models beside spreg's and mgwr's."""

from ._table import compare

__all__ = ["compare"]
