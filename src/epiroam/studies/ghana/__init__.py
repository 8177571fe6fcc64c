"""Gibbs et al. 2023, PLoS Computational Biology 19(8): e1011368."""
