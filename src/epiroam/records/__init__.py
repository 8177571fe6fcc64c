"""The only code that sees subscribers. Aggregates leave it through the release gate."""
