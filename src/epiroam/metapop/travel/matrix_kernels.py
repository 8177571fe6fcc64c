"""A day's travel by one matrix, which holds the product of all the swaps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epiroam.core.arrays import Floats, Ints
from epiroam.core.draw_kernels import quick_binomial
from epiroam.core.jit import allocating_kernel, inlined, kernel
from epiroam.metapop.day_kernels import R

Matrix = NDArray[np.float32]
_ONE_BY_ONE = 12  # up to this many leavers of a zone are placed singly; assumed


class SparseRows(NamedTuple):
    """The cells of a matrix that are not zero. Those of row k are `first[k]` up to the next."""

    first: Ints
    columns: NDArray[np.uint16]
    values: Matrix


class Mixing(NamedTuple):
    """How zones meet. Each array's first two axes are `[period, zone]`."""

    matrix: Matrix
    """Shares of contacts for commuting, or else where leavers go."""
    rows: SparseRows
    """The same again, through all periods, if it is mostly zeros."""
    leaving: Floats
    """The chance to leave in a day."""
    keep: Matrix
    alias: NDArray[np.int16]
    """With `keep`, the alias tables of `matrix`."""


@allocating_kernel
def exchange_matrix(people: Ints, links: Ints, travellers: Floats, begin: int, end: int) -> Floats:
    """The chance to end the day in each zone, `[end, start]`, when pairs swap in turn.

    The starts are the zones from `begin` up to `end`.
    """
    starts = end - begin
    chances = np.zeros((len(people), starts))
    reached = np.zeros(len(people), np.bool_)
    for start in range(starts):
        chances[begin + start, start] = 1
        reached[begin + start] = True
    for link in range(len(links)):
        one, other, count = links[link, 0], links[link, 1], travellers[link]
        if not (reached[one] or reached[other]):
            continue
        reached[one] = reached[other] = True
        there, back = count / people[one], count / (people[other] + count)
        first, second = chances[one], chances[other]
        for start in range(starts):
            gone = there * first[start]
            net = gone - back * (second[start] + gone)
            first[start] -= net
            second[start] += net
    return chances


@allocating_kernel
def fill_aliases(chances: Matrix, keep: Matrix, alias: NDArray[np.int16]) -> None:
    """Walker's (1977) alias tables for each row, so that one random number picks a destination."""
    size = chances.shape[1]
    short = np.empty(size, np.int64)
    tall = np.empty(size, np.int64)
    for row in range(len(chances)):
        heights = chances[row].astype(np.float64) * size
        shorts = talls = 0
        for k in range(size):
            keep[row, k] = 1
            alias[row, k] = k
            if heights[k] < 1:
                short[shorts] = k
                shorts += 1
            else:
                tall[talls] = k
                talls += 1
        while shorts and talls:
            low, high = short[shorts - 1], tall[talls - 1]
            keep[row, low] = heights[low]
            alias[row, low] = high
            heights[high] -= 1 - heights[low]
            shorts -= 1
            if heights[high] < 1:
                short[shorts] = high
                shorts += 1
                talls -= 1


@inlined
def add_row(sums: Matrix, mixing: Mixing, period: int, row: int, amount: float) -> None:
    if len(mixing.rows.first):
        _add_sparse_row(sums, mixing.rows, period * len(sums) + row, amount)
    else:
        _add_dense_row(sums, mixing.matrix, period, row, amount)


@kernel
def _add_sparse_row(sums: Matrix, rows: SparseRows, row: int, amount: float) -> None:
    begin, end = rows.first[row], rows.first[row + 1]
    scale, columns, values = np.float32(amount), rows.columns[begin:end], rows.values[begin:end]
    for k in range(len(values)):
        sums[columns[k]] += scale * values[k]


@kernel
def _add_dense_row(sums: Matrix, matrix: Matrix, period: int, row: int, amount: float) -> None:
    scale, shares = np.float32(amount), matrix[period, row]
    for k in range(len(sums)):
        sums[k] += scale * shares[k]


@inlined
def _add_multinomial(rng: np.random.Generator, weights: Matrix, people: int, into: Ints) -> None:
    """One draw, by conditional binomials."""
    rest, last = 0.0, 0
    for zone in range(len(weights)):
        rest += weights[zone]
        last = zone if weights[zone] > 0 else last
    for zone in range(last):
        placed = quick_binomial(rng, people, min(weights[zone] / max(rest, 1e-30), 1.0))
        into[zone] += placed
        people -= placed
        rest -= weights[zone]
    into[last] += people


@inlined
def _add_expected(rng: np.random.Generator, weights: Matrix, people: int, into: Ints) -> None:
    """Systematic rounding, so that nobody is lost."""
    total = 0.0
    for zone in range(len(weights)):
        total += weights[zone]
    scale, running, placed = people / total, rng.random(), 0
    for zone in range(len(weights)):
        running += weights[zone] * scale
        reached = people if zone == len(weights) - 1 else min(int(running), people)
        into[zone] += reached - placed
        placed = reached


@inlined
def _place_singly(
    rng: np.random.Generator, mixing: Mixing, period: int, zone: int, people: int, into: Ints
) -> None:
    for _ in range(people):
        spot = rng.random() * len(into)
        k = int(spot)
        kept = spot - k < mixing.keep[period, zone, k]
        into[k if kept else np.int64(mixing.alias[period, zone, k])] += 1


@kernel
def migrate(
    rng: np.random.Generator,
    state: Ints,
    kind: int,
    mixing: Mixing,
    period: int,
    sums: Matrix,
    arriving: Ints,
) -> None:
    """A day's travel of one compartment. Large groups are pooled, and placed in one draw."""
    sums[:] = 0
    arriving[:] = 0
    pooled = 0
    for zone in range(len(sums)):
        if state[kind, zone] == 0:
            continue
        if kind == R:  # the recovered only take up room, so chance among them is no matter
            leavers = int(state[R, zone] * mixing.leaving[period, zone] + rng.random())
        else:
            leavers = quick_binomial(rng, state[kind, zone], mixing.leaving[period, zone])
        state[kind, zone] -= leavers
        if leavers > _ONE_BY_ONE or (kind == R and leavers):
            add_row(sums, mixing, period, zone, leavers)
            pooled += leavers
        else:
            _place_singly(rng, mixing, period, zone, leavers, arriving)
    if pooled and kind == R:
        _add_expected(rng, sums, pooled, arriving)
    elif pooled:
        _add_multinomial(rng, sums, pooled, arriving)
    for zone in range(len(sums)):
        state[kind, zone] += arriving[zone]
