"""The sum of components behind ``SpatialFusion``, and how it is fitted."""
