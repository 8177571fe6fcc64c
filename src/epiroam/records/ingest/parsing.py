"""Turns a batch of records, as the file spells them, into plain arrays."""

import unicodedata
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from epiroam.core.arrays import Bytes, Floats, Ints, read_only, reused
from epiroam.core.errors import InputError, quoted
from epiroam.inputs.formats.base import Batch
from epiroam.inputs.geo.cell_keys import cell_ids, plainly_written
from epiroam.inputs.geo.towers import Towers
from epiroam.inputs.parsing import times, timezones
from epiroam.inputs.parsing.columns import as_ids
from epiroam.inputs.parsing.numbers import to_measures
from epiroam.records.ingest import screen_kernels
from epiroam.records.ingest.key_kernels import ABSENT
from epiroam.records.ingest.record_ends import seconds_in
from epiroam.records.ingest.schema import RecordLayout
from epiroam.records.local_days import FIRST_DAY_SINCE_1970

MAX_COUNTRIES = 2**screen_kernels.COUNTRY_BITS - 1
_LONGEST_RECORD = 31 * times.MICROSECONDS_A_DAY  # a later end stands for "still open"; assumed


def with_both_parties(batch: Batch, layout: RecordLayout) -> Batch:
    """A call with a cell for both parties is two records."""
    if layout.other_party is None or layout.user is None:
        return batch
    user, cell = map(pl.col, layout.other_party)
    placed = batch.frame[layout.other_party[1]].is_not_null()
    # The SIM country, if there is one, is the caller's.
    blank = [pl.lit(None).alias(layout.country)] if layout.country else []
    called = batch.frame.filter(placed).with_columns(
        user.alias(layout.user), cell.alias(layout.cell[0]), *blank
    )
    rows = np.asarray(batch.rows)
    both = pl.concat([batch.frame, called], how="vertical_relaxed")
    return Batch(both, np.append(rows, rows[placed.to_numpy()]).tolist(), batch.malformed)


def users(frame: pl.DataFrame, layout: RecordLayout) -> pl.Series:
    if layout.user is None:
        return pl.repeat(layout.sole_user, frame.height, dtype=pl.String, eager=True)
    return frame[layout.user]


@dataclass(frozen=True)
class Instants:
    micros: Ints
    zoned: int
    """How many of the times were absolute; the others were read off a wall clock."""
    repeated: int
    skipped: int


def instants(frame: pl.DataFrame, layout: RecordLayout, source_timezone: str) -> Instants:
    read = layout.wall_times(frame)
    micros, offset = layout.zone.applied(read, frame) if layout.zone else read
    repeated = skipped = 0
    utc = micros - offset if offset.count() and (offset.min(), offset.max()) != (0, 0) else micros
    if offset.has_nulls():
        naive = offset.is_null()
        wall = micros.set(~naive, None) if offset.count() else micros
        placed, repeated, skipped = timezones.to_utc(wall, source_timezone)
        utc = placed.zip_with(naive, utc)
    filled = utc.fill_null(ABSENT) if utc.has_nulls() else utc
    return Instants(read_only(filled.to_numpy()), offset.count(), repeated, skipped)


def ends(frame: pl.DataFrame, layout: RecordLayout, starts: Ints, source_timezone: str) -> Ints:
    """Until when each record lasts; its start if that is unknown, or too far off to be true."""
    if layout.end is None:
        return starts
    values, begun = frame[layout.end.column], pl.Series(starts)
    if layout.end.kind == "duration":
        lasts = (seconds_in(values) * 1e6).round().cast(pl.Int64, strict=False)
    elif layout.end.kind == "clock":
        wall = layout.wall_times(frame)["micros"]
        lasts = (layout.clock_times(values) - wall) % times.MICROSECONDS_A_DAY
    else:
        own = replace(layout, time=layout.end.column, clock=None)
        lasts = pl.Series(instants(frame, own, source_timezone).micros) - begun
    lasts = lasts.fill_null(0).set(~lasts.is_between(0, _LONGEST_RECORD).fill_null(False), 0)
    return read_only((begun + lasts).to_numpy())


@dataclass(frozen=True)
class CellIndex:
    """The tower table, laid out for lookups."""

    towers: Towers
    codes: pl.Enum
    service: Ints
    positions: Floats
    plain: pl.DataFrame
    """`id` and `number` of the cells that stay apart when their ids are plainly written."""
    hex_cells: str | None

    @classmethod
    def of(cls, towers: Towers, hex_cells: str | None) -> "CellIndex":
        service = towers.spells.select("first_day", "last_day").to_numpy() - FIRST_DAY_SINCE_1970
        positions = towers.spells.select("lat", "lon").to_numpy()
        ids = plainly_written(towers.cells, in_hex=hex_cells == "towers").to_frame("id")
        plain = ids.with_row_index("number").filter(pl.col("id").is_unique())
        codes = pl.Enum([] if hex_cells else towers.cells)
        return cls(towers, codes, read_only(service), read_only(positions), plain, hex_cells)

    def numbered(self, frame: pl.DataFrame, columns: list[str]) -> Ints:
        """Each row's place in the table, or -1."""
        cells = frame[columns[0]]
        if len(columns) > 1 or cells.dtype != pl.String:
            cells = cell_ids(frame, columns)
        numbers = cells.cast(self.codes, strict=False).to_physical().cast(pl.Int64)
        if numbers.null_count() > cells.null_count():
            again = (numbers.is_null() & cells.is_not_null()).arg_true()
            numbers = numbers.scatter(again, self._respelled(cells.gather(again)))
        return read_only(numbers.fill_null(-1).to_numpy())

    def _respelled(self, cells: pl.Series) -> pl.Series:
        distinct = cells.unique()
        ids = as_ids(distinct)
        plain = plainly_written(ids, in_hex=self.hex_cells == "records")
        known = self.plain["id"], self.plain["number"]
        numbers = ids.cast(self.codes, strict=False).to_physical().cast(pl.Int64)
        numbers = numbers.fill_null(
            plain.replace_strict(*known, default=None, return_dtype=pl.Int64)
        )
        return cells.replace_strict(distinct, numbers, return_dtype=pl.Int64)


def places(
    frame: pl.DataFrame,
    layout: RecordLayout,
    cells: CellIndex | None,
    micros: Ints,
    day_starts: Ints,
    max_accuracy_m: float | None,
) -> tuple[Floats, Floats, Bytes]:
    """Latitude, longitude, and the faults that show in placing a row."""
    faults = reused("faults", frame.height, np.uint8)
    if layout.position is not None:
        lat, lon = layout.position.read(frame)
        faults[:] = screen_kernels.KEPT
    else:
        assert cells is not None
        lat, lon = (reused(name, frame.height, np.float64) for name in ("cell lat", "cell lon"))
        screen_kernels.place_cells(
            cells.numbered(frame, layout.cell),
            micros,
            day_starts,
            cells.towers.first_spell,
            cells.service,
            cells.positions,
            lat,
            lon,
            faults,
        )
    if layout.accuracy is not None and max_accuracy_m is not None:
        vague = to_measures(frame[layout.accuracy]).to_numpy() > max_accuracy_m
        faults[vague & (faults == screen_kernels.KEPT)] = screen_kernels.INACCURATE
    return read_only(lat), read_only(lon), faults


def countries(frame: pl.DataFrame, layout: RecordLayout, where: str) -> tuple[Ints, list[str]]:
    """Each row's country as 1 + its place among the labels, or 0; no rows if there is no column."""
    if layout.country is None:
        return read_only(np.empty(0, np.int64)), []
    values = frame[layout.country]
    distinct = values.drop_nulls().unique()
    tidy = as_ids(distinct).str.replace(r"^(\d+)\.0$", "${1}")
    labels = tidy.drop_nulls().unique().sort().to_list()
    check_country_count(len(labels), f"{where}, column {quoted(layout.country)}")
    if not labels:
        return read_only(np.empty(0, np.int64)), []
    numbers = tidy.cast(pl.Enum(labels)).to_physical().cast(pl.Int64).fill_null(-1) + 1
    coded = values.replace_strict(distinct, numbers, default=0, return_dtype=pl.Int64)
    return read_only(coded.to_numpy()), labels


def one_spelling_each(labels: set[str]) -> dict[str, str]:
    """Labels that differ only in case or Unicode form are one; "Ghana" outranks "GHANA"."""
    alike = defaultdict[str, list[str]](list)
    for label in sorted(labels, key=lambda text: (not text.istitle() or len(text) <= 3, text)):
        alike[" ".join(unicodedata.normalize("NFKC", label).casefold().split())].append(label)
    return {
        label: unicodedata.normalize("NFC", group[0]) for group in alike.values() for label in group
    }


def check_country_count(count: int, where: str) -> None:
    if count > MAX_COUNTRIES:
        raise InputError(
            f"There are more than {MAX_COUNTRIES:,} different SIM countries.",
            "Name the right column with --country, or set --country=none.",
            where,
        )
