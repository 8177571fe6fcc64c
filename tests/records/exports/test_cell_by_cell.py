"""A private release needs each cell read on its own, whatever stands in the others."""

import random

import polars as pl
import pytest

from epiroam.inputs.geo.cell_keys import plainly_written
from epiroam.inputs.parsing.degrees import split_pairs, to_angles
from epiroam.inputs.parsing.time_text import parse_text
from epiroam.records.ingest.record_ends import seconds_in
from epiroam.records.ingest.stated_zones import StatedZone

PIECES = [
    *"0159+-.,:/ _°'NSEWxe\u0663\uff15",
    "0x",
    "UTC",
    "Asia/Tokyo",
    "20230517",
    "9" * 25,
    "inf",
    "nan",
]


def offsets(cells):
    read = pl.DataFrame({"micros": [1_684_281_600_000_000] * len(cells)}).with_columns(
        offset=pl.lit(None, pl.Int64)
    )
    return StatedZone(column="z").applied(read, cells.to_frame("z"))


READERS = {
    "degrees": lambda cells: to_angles(cells).to_frame(),
    "pairs": lambda cells: pl.DataFrame(dict(zip("ab", split_pairs(cells), strict=True))),
    "ids": lambda cells: plainly_written(cells, in_hex=True).to_frame(),
    "times": lambda cells: parse_text(cells, None),
    "durations": lambda cells: seconds_in(cells).to_frame(),
    "offsets": offsets,
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_no_cell_breaks_a_reader_or_changes_another(read):
    draw = random.Random(0)
    junk = ["".join(draw.choices(PIECES, k=draw.randint(0, 6))) for _ in range(3000)]
    sound = ["5 36 45 N", "5.6/-0.2", "0041", "20230517020000123", "0:10:00", "+05:30", "540", None]
    among = read(pl.Series(junk + sound)).tail(len(sound))
    assert among.rows() == [read(pl.Series([cell], dtype=pl.String)).row(0) for cell in sound]
    assert among.to_series().count()
