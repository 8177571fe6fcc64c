"""Compartment models of one population, fitted to case counts."""
