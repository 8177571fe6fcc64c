"""What is made of the ensemble's quantiles: a coherent total, and the chances of events."""
