"""Cases by zone, fitted together with what couples the zones: population, distance or flows."""
