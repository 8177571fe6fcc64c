"""Looks for an id that many phones share, under a spelling that no list of placeholders has."""

import numpy as np

from epiroam.core.arrays import Floats, Ints
from epiroam.core.distance import METRES_PER_DEGREE

# All assumed. Phones that change between far towers, or fly, leap far more seldom.
_LEAP_M, _LEAP_METRES_A_SECOND, _LEAP_SHARE, _FEWEST_LEAPS = 20_000, 300, 0.25, 20
_RECORDS_TRIED = 2000


def is_busiest_shared(bounds: Ints, time: Ints, lat: Floats, lon: Floats) -> bool:
    """Such an id has more records than any other, and leaps about faster than an airliner."""
    if len(bounds) < 2:
        return False
    user = int(np.diff(bounds).argmax())
    own = slice(bounds[user], min(bounds[user + 1], bounds[user] + _RECORDS_TRIED))
    east = (np.diff(lon[own]) + 180) % 360 - 180
    metres = METRES_PER_DEGREE * np.hypot(
        np.diff(lat[own]), east * np.cos(np.radians(lat[own][1:]))
    )
    leaps = metres > np.maximum(_LEAP_M, _LEAP_METRES_A_SECOND * np.diff(time[own]) / 1e6)
    return bool(leaps.sum() >= max(_FEWEST_LEAPS, _LEAP_SHARE * len(leaps)))
