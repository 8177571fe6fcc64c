"""Networks of flows between zones, and the models that fill them in."""
