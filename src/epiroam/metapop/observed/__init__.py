"""A real outbreak: where it stands today, and where it was seen to arrive."""
