"""Smooth functions of the map and of the predictors."""
