"""A day's travel link by link, for networks too large for a matrix. It is the same model."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epiroam.core.arrays import Floats, Ints
from epiroam.core.draw_kernels import quick_binomial
from epiroam.core.jit import inlined, kernel
from epiroam.metapop.day_kernels import E, I, R

Singles = NDArray[np.float32]


class Links(NamedTuple):
    """A period's links are `first[period]` up to the next."""

    first: Ints
    ends: NDArray[np.int32]
    """`[link, one other]`"""
    weights: Singles
    """`[link, kind]`. For commuting, the share of time that one's residents spend in the other,
    and their share of the people there times its factor on transmission. Or else the chances to
    go there and to come back, and their hazards."""


@kernel
def add_contacts(
    sums: Singles, links: Links, period: int, state: Ints, share: float, present: Floats
) -> None:
    """Each zone's contacts with the infectious. `present` is scratch."""
    present[:] = 0
    ends, weights = links.ends, links.weights
    for link in range(links.first[period], links.first[period + 1]):
        present[ends[link, 1]] += state[I, ends[link, 0]] * weights[link, 0]
    for link in range(links.first[period], links.first[period + 1]):
        sums[ends[link, 0]] += share * present[ends[link, 1]] * weights[link, 1]


@inlined
def _movers(
    rng: np.random.Generator, people: int, chance: float, hazard: float, wait: float
) -> tuple[int, float]:
    """A binomial draw, and what is left of the exponential `wait` for the next to move.

    Most links move nobody who is infected, and this way they need no random number.
    """
    if people * hazard <= wait:
        return 0, wait - people * hazard
    after_the_first = max(people - int(wait / hazard) - 1, 0)
    return 1 + quick_binomial(rng, after_the_first, chance), rng.standard_exponential()


@kernel
def swap_along_links(
    rng: np.random.Generator, state: Ints, links: Links, period: int, recovered: Floats
) -> None:
    """Each pair in turn. The recovered move in their expected numbers; `recovered` is scratch."""
    ends, weights = links.ends, links.weights
    for zone in range(len(recovered)):
        recovered[zone] = state[R, zone]
    wait = rng.standard_exponential()
    for link in range(links.first[period], links.first[period + 1]):
        one, other = ends[link, 0], ends[link, 1]
        there, back = float(weights[link, 0]), float(weights[link, 1])
        leaving = there * recovered[one]
        net = leaving - back * (recovered[other] + leaving)
        recovered[one] -= net
        recovered[other] += net
        for kind in range(E, I + 1):
            if state[kind, one] + state[kind, other]:
                gone, wait = _movers(rng, state[kind, one], there, weights[link, 2], wait)
                come, wait = _movers(rng, state[kind, other] + gone, back, weights[link, 3], wait)
                state[kind, one] += come - gone
                state[kind, other] += gone - come
    _round_systematically(rng, recovered, state[R])


@inlined
def _round_systematically(rng: np.random.Generator, expected: Floats, counts: Ints) -> None:
    """Into `counts`, whose sum stays as it is."""
    total, last = 0, 0
    for zone in range(len(counts)):
        total += counts[zone]
        last = zone if expected[zone] > 0 else last
    running, placed = rng.random(), 0
    for zone in range(len(counts)):
        running += expected[zone]
        reached = total if zone >= last else min(math.floor(running), total)
        counts[zone] = reached - placed
        placed = reached
