"""The ``spatial-fusion`` command."""
