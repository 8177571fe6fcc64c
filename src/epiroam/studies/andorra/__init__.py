"""Berke et al. 2022, PLoS ONE 17(4): e0264860."""
