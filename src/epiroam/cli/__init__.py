"""The `epiroam` command."""
