"""Side analyses of aggregates: serology, the census, correlations, and one year against another."""
