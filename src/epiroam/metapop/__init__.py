"""Stochastic epidemics over many zones that are joined by flows."""
