"""Times in more spellings, zones that are stated beside them, and records that last."""

import polars as pl
import pyarrow.parquet as pq
import pytest
from exports import (
    HOME,
    STAYS,
    TOWERS,
    WORK,
    ZONES,
    advice,
    by_cell,
    day,
    measured,
    moves,
    refusal,
    released,
    stays_in,
    warning,
)

import epiroam
from epiroam.inputs.parsing.time_text import parse_text

pytestmark = pytest.mark.slow

MOMENTS = day()["time"].str.to_datetime()
COMMUTE = [("Kilima", "Mto", 1)]


def spelled(codes, name="time", hours=0):
    times = MOMENTS.dt.offset_by(f"{hours}h").dt.strftime(codes)
    return day().drop("time").with_columns(times.alias(name))


SPELLINGS = [
    "%a %b %e %H:%M:%S %Y",
    "%a %b %d %H:%M:%S +0300 %Y",
    "%d/%b/%Y:%H:%M:%S +0300",
    "%d%b%Y:%H:%M:%S",
    "%d-%b-%y %I.%M.%S.000000000 %p",
    "%Y-%m-%d-%H.%M.%S.000000",
    "%Y:%m:%d %H:%M:%S",
    "%Y%m%d%H%M%S000",
    "%Y%m%d%H%M%S.000",
    "%Y%m%d%H%M%S+0300",
    "%Y-%m-%d %H:%M:%S:000",
    "%Y-%m-%d_%H-%M-%S",
    "%Y-%b-%d %H:%M",
    "%a %b %d %Y %H:%M:%S GMT+0300 (East Africa Time)",
    "%B %d, %Y at %I:%M %p",
    "%Y年%m月%d日%H时%M分%S秒",
]


def test_ordinary_spellings_are_read():
    read = parse_text(pl.concat(spelled(codes)["time"] for codes in SPELLINGS), None)
    assert read["micros"].to_list() == MOMENTS.dt.epoch("us").to_list() * len(SPELLINGS)
    offsets = [3 * 3600e6 if "+0300" in codes else None for codes in SPELLINGS]
    assert read["offset"].gather_every(4).to_list() == offsets
    assert stays_in(spelled("%Y%m%d%H%M%S000").cast({"time": pl.Int64})) == STAYS


@pytest.mark.parametrize("codes", ["%y%m%d%H%M%S", "%d%m%Y %H%M%S"])
def test_an_unknown_spelling_gets_codes_that_fit(codes):
    error = refusal(stays_in, spelled(codes))
    assert advice(error) == {"time_format": codes}
    assert stays_in(spelled(codes), **advice(error)) == STAYS


@pytest.mark.parametrize(("unit", "seconds"), [("seconds", 1), ("minutes", 60), ("days", 86_400)])
def test_a_count_from_midnight_is_asked_about(unit, seconds):
    counts = pl.Series([175, 390, 639, 970]) * 60 / seconds
    records = spelled("%Y-%m-%d", "date").with_columns(time=counts)
    assert advice(refusal(stays_in, records)) == {"clock_unit": unit}
    assert [stay[0] for stay in stays_in(records, clock_unit=unit)] == ["02:55", "10:39"]
    assert moves(released(records, zones=ZONES, clock_unit=unit)) == COMMUTE


CODES = "%Y-%m-%d %H:%M:%S"


@pytest.mark.parametrize(
    ("name", "hours"),
    [
        ("utc_timestamp", -3),
        ("eventTimeGMT", -3),
        ("Time (UTC+8)", 5),
        ("time (Asia/Tokyo)", 6),
        ("time_eat", 0),
    ],
)
def test_a_zone_in_the_name_of_a_column_is_followed(name, hours):
    assert stays_in(spelled(CODES, name, hours)) == STAYS


def test_a_zone_that_is_named_in_each_time_is_asked_about():
    trino = spelled(f"{CODES}.000 Asia/Tokyo", hours=6)
    assert stays_in(trino, **advice(refusal(stays_in, trino))) == STAYS
    java = spelled("%a %b %d %H:%M:%S JST %Y", hours=6)
    assert stays_in(java, source_timezone="Asia/Tokyo", **advice(refusal(stays_in, java))) == STAYS


def test_an_abbreviation_is_asked_about_and_the_flag_wins():
    records = spelled(CODES, "time_cst", 5)
    assert "source_timezone" in refusal(stays_in, records).remedy
    assert stays_in(records, source_timezone="Asia/Shanghai") == STAYS
    overruled = epiroam.find_stays(spelled(CODES, "time_utc"), source_timezone="Africa/Nairobi")
    assert warning(overruled, "was followed")


@pytest.mark.parametrize("offset", ["+05:00", "+0500", "UTC+5", 5, 300, 18_000, "Asia/Karachi"])
def test_a_column_of_offsets_is_followed(offset):
    records = spelled(CODES, "local_time", 2).with_columns(tz_offset=pl.lit(offset))
    assert stays_in(records) == STAYS


def test_an_offset_that_could_go_either_way_is_told_of():
    records = spelled(CODES, hours=-3).with_columns(utc_offset=180)
    told = warning(epiroam.find_stays(records, timezone="Africa/Nairobi"), "taken as local")
    assert "--source-timezone=UTC" in told
    assert stays_in(records, source_timezone="UTC") == STAYS
    assert stays_in(records.rename({"time": "utc_time"})) == STAYS
    browsers = day().with_columns(timezone_offset=-180)
    assert stays_in(browsers, **advice(refusal(stays_in, browsers))) == STAYS
    assert stays_in(day().with_columns(offset=pl.int_range(4))) == STAYS


def test_sparks_old_times_are_instants(tmp_path):
    table = day().with_columns(time=MOMENTS.dt.offset_by("-3h")).to_arrow()
    pq.write_table(
        table,
        path := tmp_path / "p.parquet",
        use_deprecated_int96_timestamps=True,
        store_schema=False,
    )
    assert stays_in(path) == stays_in(path, source_timezone="UTC") == STAYS
    assert warning(epiroam.find_stays(path), "INT96")


def test_a_private_release_follows_each_rows_own_zone():
    late = spelled(CODES, "local_time", 12)  # read as they stand, the move is on another day
    records = pl.concat(
        [
            late.with_columns(tz=pl.lit("+12:00")),
            late.with_columns(user=pl.lit("b"), tz=pl.lit("?!")),
        ]
    )
    assert moves(released(records, zones=ZONES, start="2023-05-17", until="2023-05-17")) == COMMUTE
    assert moves(released(spelled(CODES, "time (UTC+14)", 14), zones=ZONES)) == COMMUTE


def sessions(*rows):
    table = [("ann", f"2023-05-17 {a}:00", f"2023-05-17 {b}:00", *at) for a, b, at in rows]
    return pl.DataFrame(table, ["user", "start_time", "end_time", "lat", "lon"], orient="row")


SESSIONS = sessions(("02:00", "10:00", WORK), ("10:00", "15:00", HOME))
LASTING = [("02:00", "10:00", *WORK), ("10:00", "15:00", *HOME)]


def test_a_record_lasts_until_its_own_end():
    assert stays_in(SESSIONS) == stays_in(SESSIONS, max_speed_kmh=100) == LASTING
    assert (
        stays_in(SESSIONS.rename({"start_time": "start_date", "end_time": "end_date"})) == LASTING
    )
    assert stays_in(SESSIONS, end_time="none") == LASTING[:1]
    apart = SESSIONS.with_columns(
        pl.col("start_time", "end_time").str.slice(11), date=pl.lit("2023-05-17")
    )
    assert stays_in(apart) == LASTING
    result = measured(SESSIONS, zones=ZONES[:1])
    assert [result.quality[key] for key in ("rows_read", "rows_kept", "rows_outside_zones")] == [
        2,
        2,
        1,
    ]
    assert result.quality["days"][0]["records"] == 2


def test_an_end_never_makes_a_move():
    spanning = sessions(("02:00", "23:00", HOME), ("10:00", "15:00", WORK))
    assert moves(measured(spanning, zones=ZONES)) == COMMUTE
    still_open = SESSIONS.with_columns(end_time=pl.Series([None, "9999-12-31 00:00:00"]))
    assert stays_in(still_open) == LASTING[:1]


def test_long_durations_are_pointed_out():
    records = SESSIONS.drop("end_time").with_columns(duration_min=pl.Series([480, 300]))
    told = warning(epiroam.find_stays(records), "one moment")
    assert advice(told) == {"duration": "duration_min"}
    assert stays_in(records, duration="duration_min") == LASTING


def test_a_private_release_takes_the_end_from_each_row(write):
    lone = sessions(("02:00", "10:00", HOME))
    for records in (lone, write("r.jsonl", lone.write_ndjson())):
        assert released(records, zones=ZONES).presence["present"].to_list() == [1]
    assert released(lone, zones=ZONES, end_time="none").presence["present"].to_list() == [0]


def test_records_without_a_header_get_advice_that_fits(write):
    cells = write("c.csv", by_cell().write_csv(include_header=False))
    assert (
        stays_in(cells, towers=TOWERS, **advice(refusal(stays_in, cells, towers=TOWERS))) == STAYS
    )
    far_east = day().select("time", pl.col("lon") + 80, "lat", "user")
    path = write("e.csv", far_east.write_csv(include_header=False))
    assert stays_in(path, **advice(refusal(stays_in, path))) == [(*s[:3], s[3] + 80) for s in STAYS]
    swapped = far_east.rename({"lat": "lon", "lon": "lat"})
    assert stays_in(swapped, **advice(refusal(stays_in, swapped)))[0][2] == HOME[0]


def test_a_private_release_names_the_encoding_of_a_header(write):
    path = write("r.csv", day().rename({"user": "abonné"}).write_csv().encode("cp1252"))
    error = refusal(released, path, zones=ZONES, user="abonné")
    assert moves(released(path, zones=ZONES, user="abonné", **advice(error))) == COMMUTE
