"""Lays each period's flows out as the arrays that an engine's kernel takes."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from epiroam.core.arrays import Floats, Ints
from epiroam.core.errors import InputError
from epiroam.core.results import Messages
from epiroam.metapop.schedule import Network, ends_of
from epiroam.metapop.settings import EngineSettings
from epiroam.metapop.travel.link_kernels import Links
from epiroam.metapop.travel.matrix_kernels import (
    Matrix,
    Mixing,
    SparseRows,
    exchange_matrix,
    fill_aliases,
)

MOST_ZONES_IN_A_MATRIX = 6000
MOST_BYTES = 4 << 30
_BYTES_PER_PAIR = 10  # of zones, in a period: the matrix and its alias tables
_NEGLIGIBLE = 1e-15
_ROWS_AT_ONCE = 256
_SPARSE_FLOWS = 0.05  # of all pairs; below it, a sparse product is the quicker
_SPARSE_ROWS = 0.15  # likewise, for adding up rows

Periods = Iterable[tuple[Network, Floats]]
"""The flows, and each zone's factor on transmission."""


def laid_out(
    each: Periods, periods: int, people: Ints, settings: EngineSettings, messages: Messages
) -> tuple[Any, ...]:
    """The last arguments of the engine's kernel."""
    size, commuting = len(people), settings.travel == "commuting"
    fits = size <= MOST_ZONES_IN_A_MATRIX and _BYTES_PER_PAIR * periods * size**2 <= MOST_BYTES
    if settings.engine == "exact" and not commuting:
        return _joined((_pairs(flows, settings.rounding) for flows, _ in each), periods)
    if settings.engine == "exact":
        if not fits:
            raise InputError(
                f"For commuting, the exact engine takes up to {MOST_ZONES_IN_A_MATRIX:,} zones and "
                f"{MOST_BYTES >> 30} GB. There are {size:,} zones, with flows that differ on "
                f"{periods:,} days.",
                "Leave out --engine, or use the flows' mean with --no-daily.",
            )
        contacts = _contact_matrices(each, periods, people, settings.away_share, np.float64)
        return (np.cumsum(contacts, axis=2, out=contacts),)
    if settings.engine == "fast" and fits:
        if not commuting:
            return _migration(each, periods, people, settings.rounding), None
        matrix = _contact_matrices(each, periods, people, settings.away_share, np.float32)
        unused = np.empty((0, 0, 0), np.float32), np.empty((0, 0, 0), np.int16)
        return Mixing(matrix, _sparse_rows(matrix), np.zeros((periods, size)), *unused), None
    if settings.engine == "fast":
        messages.note("The network is too large for a matrix, so the sparse engine ran.")
    links = (
        _visits(flows, people, factors, settings.away_share)
        if commuting
        else _swaps(flows, people, settings.rounding)
        for flows, factors in each
    )
    narrow = ((ends.astype(np.int32), weights.astype(np.float32)) for ends, weights in links)
    return None, Links(*_joined(narrow, periods))


def _joined(each: Iterable[tuple[Any, Any]], periods: int) -> tuple[Ints, Any, Any]:
    """Where each period's links begin, their ends and their weights."""
    ends, weights, needed = [], [], 0
    for own_ends, own_weights in each:
        ends.append(own_ends)
        weights.append(own_weights)
        needed += own_ends.nbytes + own_weights.nbytes
        if needed > MOST_BYTES:
            raise InputError(
                f"The links of {periods:,} different days need over {MOST_BYTES >> 30} GB.",
                "Use their mean with --no-daily, fewer --days, or larger zones.",
            )
    return np.append(0, np.cumsum(list(map(len, ends)))), np.vstack(ends), np.concatenate(weights)


def _pairs(flows: Network, rounding: str) -> tuple[Ints, Floats]:
    """Each linked pair once, in order, and the people that it swaps."""
    flows.sort_indices()
    one, other = ends_of(flows)
    travellers = np.floor(flows.data) if rounding == "floor" else flows.data
    kept = (one < other) & (travellers > 0)
    return np.column_stack([one[kept], other[kept]]).astype(np.int64), travellers[kept]


def _swaps(flows: Network, people: Ints, rounding: str) -> tuple[Ints, Floats]:
    ends, travellers = _pairs(flows, rounding)
    there, back = travellers / people[ends[:, 0]], travellers / (people[ends[:, 1]] + travellers)
    chances = np.minimum(np.column_stack([there, back]), 1 - _NEGLIGIBLE)
    return ends, np.hstack([chances, -np.log1p(-chances)])


def _time_spent(flows: Network, people: Ints, away_share: float) -> Network:
    """`[home, zone]`: the share of a resident's contacts that are made there."""
    away = flows.copy()
    away.data = away_share * away.data / people[ends_of(away)[0]]
    return sparse.csr_array(away + sparse.diags_array(1 - away.sum(axis=1)))


def _visits(
    flows: Network, people: Ints, factors: Floats, away_share: float
) -> tuple[Ints, Floats]:
    time = _time_spent(flows, people, away_share)
    home, zone = ends_of(time)
    per_head = factors / np.maximum(people @ time, _NEGLIGIBLE)
    weights = np.column_stack([time.data, people[home] * time.data * per_head[zone]])
    return np.column_stack([home, zone]), weights


def _blocks(size: int, links: int = 0) -> Iterator[slice]:
    """Of rows. They save memory, but each passes over all `links`, so dense networks have one."""
    step = size if links > _SPARSE_FLOWS * size**2 else _ROWS_AT_ONCE
    return (slice(k, min(k + step, size)) for k in range(0, size, step))


def _contact_matrices(
    each: Periods, periods: int, people: Ints, away_share: float, kind: type
) -> Any:
    """`[period, home, other's home]`: a resident's contacts for each unit of beta, anywhere."""
    size = len(people)
    matrix: Any = np.zeros((periods, size, size), kind)
    for period, (flows, factors) in enumerate(each):
        time = _time_spent(flows, people, away_share)
        if time.nnz > _SPARSE_FLOWS * size**2:
            time = time.toarray()
        present = time * people[:, None]
        met = (present / np.maximum(present.sum(axis=0), _NEGLIGIBLE)).T
        if sparse.issparse(met):
            met = met.tocsr()
        for rows in _blocks(size, flows.nnz):
            contacts = (time[rows] * factors) @ met
            contacts = contacts.toarray() if sparse.issparse(contacts) else contacts
            matrix[period, rows] = np.where(contacts < _NEGLIGIBLE, 0, contacts)
    return matrix


def _migration(each: Periods, periods: int, people: Ints, rounding: str) -> Mixing:
    shape = periods, len(people), len(people)
    matrix = np.zeros(shape, np.float32)
    leaving = np.zeros(shape[:2])
    keep = np.empty(shape, np.float32)
    alias = np.empty(shape, np.int16)
    for period, (flows, _) in enumerate(each):
        pairs = _pairs(flows, rounding)
        for rows in _blocks(len(people), flows.nnz):
            chances = exchange_matrix(people, *pairs, rows.start, rows.stop).T
            np.fill_diagonal(chances[:, rows], 0)
            chances[chances < _NEGLIGIBLE] = 0  # tiny single-precision numbers are slow to add
            leaving[period, rows] = np.minimum(chances.sum(axis=1), 1)
            matrix[period, rows] = chances / np.maximum(leaving[period, rows], _NEGLIGIBLE)[:, None]
        fill_aliases(matrix[period], keep[period], alias[period])
    return Mixing(matrix, _sparse_rows(matrix), leaving, keep, alias)


def _sparse_rows(matrix: Matrix) -> SparseRows:
    """Empty if the matrix is too full for them to pay."""
    rows = matrix.reshape(-1, matrix.shape[2])
    counts = np.concatenate([np.count_nonzero(rows[part], axis=1) for part in _blocks(len(rows))])
    if counts.sum() > _SPARSE_ROWS * matrix.size:
        return SparseRows(np.empty(0, np.int64), np.empty(0, np.uint16), np.empty(0, np.float32))
    columns = [np.nonzero(rows[part])[1].astype(np.uint16) for part in _blocks(len(rows))]
    values = [rows[part][rows[part] != 0] for part in _blocks(len(rows))]
    first = np.append(0, np.cumsum(counts))
    return SparseRows(first, np.concatenate(columns), np.concatenate(values))
