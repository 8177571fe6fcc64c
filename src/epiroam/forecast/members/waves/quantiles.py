"""From fitted quantiles of growth to the 23 quantiles of the value."""

import numpy as np
from scipy import special

from epiroam.core.arrays import Floats
from epiroam.core.scores import LEVELS
from epiroam.forecast.history import History
from epiroam.forecast.members.waves.lessons import at_origin
from epiroam.forecast.members.waves.network import KNOTS

_MAX_GROWTH = 6
_INTERPOLATION = np.array(
    [np.interp(special.ndtri(LEVELS), special.ndtri(KNOTS), row) for row in np.eye(len(KNOTS))]
)
"""Linear on the normal scale."""


def as_quantiles(growth: Floats, history: History) -> Floats:
    """`growth` is `[region, horizon, knot]`."""
    features = at_origin(history)
    growth = np.minimum(growth @ _INTERPOLATION, _MAX_GROWTH)
    values = np.exp(growth) * features.level[..., None] - features.unit[..., None]
    return np.asarray(np.maximum(values, 0))
