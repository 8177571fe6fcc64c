"""Errors, settings, the executor, atomic output and other pieces that every stage shares."""
