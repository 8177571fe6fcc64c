"""A made-up country whose truth is known."""
