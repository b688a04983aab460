"""The part of the mean that covariates explain, by Bayesian generalised least squares."""
