"""Bayes least squares under a Gaussian scale mixture (Portilla et al. 2003)."""
