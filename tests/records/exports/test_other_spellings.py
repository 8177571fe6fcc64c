"""What must never pass silently, under names and in shapes that no list foresees."""

import base64
import hashlib

import polars as pl
import pytest
import shapely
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
    stays_in,
    warning,
)

import epiroam

TOKYO = [("08:00", "16:00", *HOME), ("16:00", "21:00", *WORK)]


def found_stays(records, **options):
    return epiroam.find_stays(records, **{"timezone": "Africa/Nairobi"} | options)


@pytest.mark.parametrize("name", ["time_utc_plus_3", "Time (UTC + 3)", "ts_gmt+0300"])
def test_an_offset_in_a_name_is_read_however_its_sign_is_written(name):
    assert stays_in(day().rename({"time": name}), "Asia/Tokyo", time=name) == TOKYO


def test_a_name_with_an_offset_but_no_sign_asks_and_one_with_a_city_warns():
    error = refusal(stays_in, day().rename({"time": "time_utc3"}), "Asia/Tokyo")
    assert "sign" in error.cause
    records, named = day().rename({"time": "time_nairobi"}), {"time": "time_nairobi"}
    said = warning(found_stays(records, timezone="Asia/Tokyo", **named), "Africa/Nairobi")
    assert stays_in(records, "Asia/Tokyo", **named, **advice(said)) == TOKYO
    assert not [text for text in found_stays(records, **named).warnings if "its name" in text]


@pytest.mark.parametrize(
    ("name", "value"),
    [("ue_time_zone", "+03:00"), ("iana", "Africa/Nairobi"), ("tz_min", 180), ("basis", "GMT+3")],
)
def test_a_column_of_zones_is_known_by_its_content(name, value):
    records = day().with_columns(pl.lit(value).alias(name), plan=pl.lit("Pre/Paid"), sector=3)
    assert stays_in(records, "Asia/Tokyo") == TOKYO
    assert name in warning(found_stays(records), "taken as local")
    assert stays_in(records.drop(name), "Asia/Tokyo") == STAYS


@pytest.mark.parametrize("name", ["valid_to", "time_out", "session_length"])
def test_an_end_under_an_unknown_name_brings_a_warning_whose_advice_works(name):
    ends = day()["time"][1::2] if name != "session_length" else pl.Series([4 * 3600, 5 * 3600])
    records = day()[::2].with_columns(ends.alias(name), loaded_at=pl.lit("2023-05-18 03:00:00"))
    assert stays_in(records, **advice(warning(found_stays(records), "10 minutes"))) == STAYS


@pytest.mark.parametrize(
    "shared",
    [
        "NA",
        "<Unknown>",
        "not available",
        "+000000000000",
        "2147483647",
        hashlib.sha512(b"").hexdigest(),
        base64.b64encode(hashlib.sha256(b"").digest()).decode(),
    ],
    ids=lambda text: text[:12],
)
def test_more_placeholders_are_nobody(shared):
    people = [day("254700000001"), day("noida-0001"), day(shared)]
    quality = measured(pl.concat(people), zones=ZONES).quality
    assert (quality["people"], quality["rows_dropped"]) == (2, {"no_subscriber": 4})


def with_stray_cell(own, theirs):
    """The last record is at a cell 52 that the towers lack."""
    records = by_cell(work="41").with_columns(
        pl.Series("cell", ["41", "41", "41", "52"]), pl.lit(7).alias(own)
    )
    return records, TOWERS.with_columns(pl.Series(theirs, [7, 8]))


@pytest.mark.parametrize(("own", "theirs"), [("first_lac", "lac"), ("lac", "LAC_DEC")])
def test_an_area_code_is_joined_under_a_longer_name(own, theirs):
    records, towers = with_stray_cell(own, theirs)
    assert moves(measured(records, towers=towers, zones=ZONES)) == []


def test_any_shared_column_that_puts_a_cell_elsewhere_brings_a_warning():
    records, towers = with_stray_cell("switch", "Switch")
    said = warning(measured(records, towers=towers, zones=ZONES), "same number")
    assert moves(measured(records, towers=towers, zones=ZONES, **advice(said))) == []
    unrelated = measured(records.with_columns(switch=1), towers=towers, zones=ZONES)
    assert not [text for text in unrelated.warnings if "same number" in text]


@pytest.mark.parametrize("larger", ["admin1Name", "ADM1_EN", "NAME_1", "parent"])
@pytest.mark.parametrize("zones", [None, ZONES], ids=["alone", "with a map"])
def test_namesakes_in_a_table_of_cells_are_told_of(larger, zones):
    towers = pl.DataFrame({"cell": ["41", "52"], "zone": "Mto", larger: ["North", "South"]})
    assert larger in warning(measured(by_cell(), towers=towers, zones=zones), "namesakes")


def test_namesakes_that_touch_or_have_no_code_are_told_of():
    zones = ZONES.select("wkt", name=pl.lit("Mto"), code=pl.Series(["K1", "K2"]))
    said = warning(measured(day(), zones=zones, zone_id="name"), "namesakes")
    assert moves(measured(day(), zones=zones, **advice(said))) == [("K1", "K2", 1)]
    apart = pl.DataFrame({"wkt": [ZONES["wkt"][0], shapely.box(38, 0, 39, 1).wkt], "name": "Mto"})
    assert "do not touch" in warning(measured(day(), zones=apart, zone_id="name"), "namesakes")


def test_an_overlap_along_a_border_is_told_of():
    wider = shapely.box(36.75, -1.35, 36.885, -1.1).wkt
    zones = ZONES.with_columns(wkt=pl.Series([wider, ZONES["wkt"][1]]))
    assert "8%" in warning(measured(day(), zones=zones), "overlap")


def test_a_day_is_flagged_though_a_tenth_of_its_later_records_came():
    days = [day(f"p{k}", f"2023-05-{date}") for k in range(20) for date in range(15, 19)]
    is_lost = pl.col("time").is_between(pl.lit("2023-05-17 08"), pl.lit("2023-05-18"))
    records = pl.concat(days).filter(~is_lost | pl.col("user").is_in(["p0", "p1"]))
    [partial] = measured(records, zones=ZONES).quality["partial_days"]
    assert (partial["date"], partial["silent_until"]) == ("2023-05-17", "24:00")


@pytest.mark.parametrize(
    ("name", "marks"), [("_change_type", ("insert", "delete")), ("is_deleted", (False, True))]
)
def test_rows_that_are_marked_as_deleted_bring_a_warning_whose_advice_works(name, marks):
    people = zip(["ann", "bob"], marks, strict=True)
    records = pl.concat(day(user).with_columns(pl.lit(mark).alias(name)) for user, mark in people)
    mended = found_stays(records, **advice(warning(found_stays(records), "deleted")))
    assert (mended.people, [text for text in mended.warnings if "deleted" in text]) == (1, [])


@pytest.mark.parametrize("title", ["# All times are in Africa/Nairobi", "Time zone: GMT+3"])
def test_a_zone_in_a_title_is_pointed_out_unless_it_agrees(title, tmp_path):
    (path := tmp_path / "calls.csv").write_text(f"{title}\n{day().write_csv()}")
    assert "--source-timezone" in warning(found_stays(path, timezone="Asia/Tokyo"), "line above")
    for settled in [{}, {"timezone": "Asia/Tokyo", "source_timezone": "Africa/Nairobi"}]:
        assert not [text for text in found_stays(path, **settled).warnings if "line above" in text]
