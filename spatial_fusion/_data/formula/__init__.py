"""From a formula and a table to the outcome, the covariates and the compositions."""
