"""A day's mean flows as a matrix, with bounds where days were suppressed; and its statistics."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray, Floats, Ints
from epiroam.core.errors import counted
from epiroam.core.results import Messages
from epiroam.inputs.flows.reading import Flows

_DISTANCE_BANDS = 12


@dataclass(frozen=True)
class FlowNetwork:
    """Matrices are `[origin, destination]`, and NaN where nothing is known."""

    mean: Floats
    """NaN also where a pair was never released."""
    lower: Floats
    upper: Floats
    released_days: Floats
    days: int
    average: str
    unfitted: BoolArray | bool = False
    """Pairs that no model is fitted to or judged on."""

    @property
    def between_zones(self) -> BoolArray:
        return ~np.eye(len(self.mean), dtype=bool)

    def observed(self) -> BoolArray:
        return ~np.isnan(self.mean) & self.between_zones & np.logical_not(self.unfitted)

    def outflows(self) -> Floats:
        """In whole people, by origin."""
        return np.asarray((np.nan_to_num(np.round(self.mean)) * self.between_zones).sum(axis=1))

    def counts(self) -> Floats:
        """The observed flows as whole people, and 0 elsewhere."""
        return np.where(self.observed(), np.round(self.mean), 0)

    def bounded(self) -> BoolArray:
        """The observed pairs, and those that are only known to be small."""
        return ~np.isnan(self.lower) & self.between_zones & np.logical_not(self.unfitted)

    def beyond_bounds(self, flows: Floats) -> float:
        """The people a day by which `flows` miss what is known of each pair."""
        return float(np.abs(flows - np.clip(flows, self.lower, self.upper))[self.bounded()].sum())


def build_network(flows: Flows, size: int, average: str | None, messages: Messages) -> FlowNetwork:
    cell = (flows.table["origin"] * size + flows.table["destination"]).to_numpy()
    within = np.eye(size, dtype=bool)
    return _averaged(flows, cell, within, average, messages)


def mean_of_pairs(flows: Flows, size: int, average: str, messages: Messages) -> tuple[Ints, Floats]:
    """The cells that have a row, and their `mean`, without forming a matrix."""
    cells, pair = pairs_of(flows.table, size)
    return cells, _averaged(flows, pair, cells % (size + 1) == 0, average, messages).mean


def pairs_of(rows: pl.DataFrame, size: int) -> tuple[Ints, Ints]:
    """The distinct cells, as origin times `size` plus destination; and which of them a row is."""
    cells = (rows["origin"] * size + rows["destination"]).to_numpy()
    if (cells[1:] > cells[:-1]).all():
        return cells, np.arange(len(cells))
    return np.unique(cells, return_inverse=True)


def _averaged(
    flows: Flows, cell: Ints, within: BoolArray, average: str | None, messages: Messages
) -> FlowNetwork:
    """Its arrays are shaped like `within`, which marks the flows within a zone."""
    table, days = flows.table, max(len(flows.dates), 1)

    def summed(values: pl.Series) -> Floats:
        weights = values.fill_null(0).cast(pl.Float64).to_numpy()
        return np.asarray(np.bincount(cell, weights, within.size), float).reshape(within.shape)

    given = table["people"].is_not_null()
    total, released = summed(table["people"]), summed(given)
    hidden_days, hidden_parts = (
        summed(~given & (table["suppressed"] > 0)),
        summed(table["suppressed"]),
    )
    absent = days - np.bincount(cell, minlength=within.size).reshape(within.shape)
    if not table.filter(pl.col("origin") == pl.col("destination")).height:
        absent[within] = 0  # a table without flows within zones says nothing of them
    if flows.absent == "zero" or (flows.absent == "suppressed" and flows.suppressed_below == 1):
        released, absent = released + absent, 0 * absent
    elif flows.absent == "missing":
        # If all days are asked for, a pair that lacks a row on some is bounded as if suppressed.
        absent *= (released + hidden_days > 0) & (average == "all_days")
    hidden_days, hidden_parts = hidden_days + absent, hidden_parts + absent
    only_missing = flows.absent == "missing" and not hidden_parts.any()
    average = average or ("released_days" if only_missing else "all_days")
    most = flows.suppressed_below - 1
    with np.errstate(invalid="ignore", divide="ignore"):
        if average == "released_days":
            lower = np.where(released > 0, total / released, np.where(hidden_days > 0, 0, np.nan))
            upper = np.where(released > 0, lower, lower + most)
        else:
            counted_days = released + hidden_days
            lower, upper = total / counted_days, (total + most * hidden_parts) / counted_days
    if flows.dates:
        over = "the days on which it was released" if average == "released_days" else "all days"
        messages.note(f"The flows cover {counted(days, 'day')}. A pair's mean is over {over}.")
    return FlowNetwork(np.where(released > 0, lower, np.nan), lower, upper, released, days, average)


def statistics(weights: Floats) -> dict[str, float]:
    """Of the directed edges between zones that have a positive weight."""
    size = len(weights)
    edges = (weights > 0) & ~np.eye(size, dtype=bool)
    return {
        "connections": int(edges.sum()),
        "trips": float(weights[edges].sum()),
        "mean_degree": float(2 * edges.sum() / size),
        "density": float(edges.sum() / max(size * (size - 1), 1)),
    }


def distance_kernels(networks: dict[str, Floats], km: Floats) -> pl.DataFrame:
    """The share of each network's trips in bands of distance that widen evenly."""
    apart = ~np.eye(len(km), dtype=bool)
    distances = km[apart]
    edges = np.geomspace(distances.min(), distances.max() * (1 + 1e-9), _DISTANCE_BANDS + 1)
    band = np.clip(np.searchsorted(edges, distances, "right") - 1, 0, _DISTANCE_BANDS - 1)
    pairs = np.bincount(band, minlength=_DISTANCE_BANDS)
    tables = []
    for name, weights in networks.items():
        trips = np.bincount(band, np.nan_to_num(weights[apart]), _DISTANCE_BANDS)
        columns = {"from_km": edges[:-1], "to_km": edges[1:], "pairs": pairs, "trips": trips}
        tables.append(
            pl.DataFrame({"network": name, **columns, "share": trips / (trips.sum() or 1)})
        )
    return pl.concat(tables).filter(pl.col("pairs") > 0)
