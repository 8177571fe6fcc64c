"""Compiled sums of tallies."""

from epiroam.core.arrays import Ints
from epiroam.core.jit import kernel


@kernel
def merge_counts(
    keys: Ints, counts: Ints, more_keys: Ints, more_counts: Ints, merged: Ints, totals: Ints
) -> int:
    """Merge two lists of distinct sorted keys, adding the counts of those in both."""
    one = other = used = 0
    while one < len(keys) or other < len(more_keys):
        left = keys[one] if one < len(keys) else 2**63 - 1
        right = more_keys[other] if other < len(more_keys) else 2**63 - 1
        merged[used], totals[used] = min(left, right), 0
        if left <= right:
            totals[used] += counts[one]
            one += 1
        if right <= left:
            totals[used] += more_counts[other]
            other += 1
        used += 1
    return used
