"""The members that learn how waves turn, from all regions, past seasons and older series."""
