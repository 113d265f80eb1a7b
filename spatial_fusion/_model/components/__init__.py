"""The terms of the sum. Each owns its columns, precision, priors and prediction."""
