"""Models of the errors: likelihoods, the spatial effect and the variances."""
