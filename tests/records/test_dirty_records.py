import datetime as dt
import gzip

import made_up
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import epiroam
from epiroam import InputError

HEADER = "user,time,lat,lon\n"
SOUND = "".join(f"a,2020-03-14 {hour:02d}:00:00,41.5,2.1\n" for hour in range(24))
CELLS = "user,time,cell\n" + "".join(
    f"a,2020-03-{day} 0{h}:00,0{day % 2}\n" for day in (13, 14, 15, 16) for h in (1, 2)
)


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (",2020-03-14 05:30:00,41.5,2.1", "no_subscriber"),
        ("  ,2020-03-14 05:30:00,41.5,2.1", "no_subscriber"),
        ("a,2020-02-30 05:30:00,41.5,2.1", "unreadable_time"),
        ("a,,41.5,2.1", "unreadable_time"),
        ("user,time,lat,lon", "unreadable_time"),
        ("a,1970-01-01 00:00:00,41.5,2.1", "impossible_date"),
        ("a,2002-03-14 05:30:00,41.5,2.1", "far_off_date"),
        ("a,2020-03-14 05:30:00,0,0", "invalid_position"),
        ("a,2020-03-14 05:30:00,-1,-1", "invalid_position"),
        ("a,2020-03-14 05:30:00,NaN,2.1", "invalid_position"),
        ("a,2020-03-14 05:30:00,91,2.1", "invalid_position"),
        ("a,2020-03-14 05:30:00,41.5", "malformed_row"),
        ("a,2020-03-14 05:30:00,41,5,2,1", "malformed_row"),
        ('"a,2020-03-14 05:30:00,41.5,2.1', "malformed_row"),
        ("a,2020-03-14 05:00:00,41.5,2.1", "duplicate"),
    ],
)
def test_a_faulty_row_is_counted_and_does_not_cut_the_stay(write, row, reason):
    lines = SOUND.splitlines(keepends=True)
    stays = epiroam.find_stays(
        write("r.csv", "".join([HEADER, *lines[:6], row + "\n", *lines[6:]]))
    )
    assert (stays.rows_read, stays.rows_kept, stays.rows_dropped) == (25, 24, {reason: 1})
    assert stays.table["records"].to_list() == [24]
    assert reason in ("duplicate", "far_off_date") or any(
        "r.csv row 8" in text for text in stays.warnings
    )


def test_a_single_zero_coordinate_is_a_place(write):
    assert epiroam.find_stays(write("r.csv", HEADER + SOUND.replace("2.1", "0"))).rows_kept == 24


def test_optional_filters_drop_vague_and_impossible_fixes(write):
    rows = (
        SOUND.replace("\n", ",10\n")
        + "a,2020-03-14 05:30:00,41.6,2.1,900\na,2020-03-14 07:01:00,48,2,5\n"
    )
    stays = epiroam.find_stays(
        write("r.csv", "user,time,lat,lon,accuracy\n" + rows), max_accuracy_m=100, max_speed_kmh=300
    )
    assert stays.rows_dropped == {"poor_accuracy": 1, "impossible_speed": 1}
    assert stays.count == 1


def test_the_period_includes_its_last_day_and_not_the_midnight_after(write):
    source = write(
        "r.csv",
        HEADER + "a,2020-03-13 23:59:59,41.5,2.1\n" + SOUND + "a,2020-03-15 00:00:00,41.5,2.1\n",
    )
    stays = epiroam.find_stays(
        source, start="2020-03-14", until="2020-03-14", timezone="Asia/Tokyo"
    )
    assert stays.rows_dropped == {"outside_period": 2}


def test_times_without_a_zone_follow_the_source_zone_and_days_the_other(write):
    source = write("r.csv", HEADER + SOUND)
    local = epiroam.find_stays(source, timezone="Asia/Shanghai").table
    shifted = epiroam.find_stays(source, timezone="Asia/Shanghai", source_timezone="UTC").table
    assert local["start"].dt.hour().to_list() == [0]
    assert shifted.select(pl.col("start").dt.hour(), "records").rows() == [(8, 16), (0, 8)]


def test_repeated_and_skipped_hours_are_placed_and_counted(write):
    times = ["2021-03-28 02:30", "2021-03-28 04:00", "2021-10-31 02:30", "2021-10-31 04:00"]
    source = write("r.csv", HEADER + "".join(f"a,{time},41.01,2.01\n" for time in times))
    stays = epiroam.find_stays(source, timezone="Europe/Madrid").table
    assert (stays["end"] - stays["start"]).dt.total_minutes().to_list() == [30, 150]
    quality = epiroam.measure_mobility(
        source, zones=made_up.zone_table(), timezone="Europe/Madrid"
    ).quality
    assert quality["rows_altered"] == {"repeated_hour": 1, "skipped_hour": 1}


def test_day_or_month_first_is_decided_across_files(write, tmp_path):
    write("in/a.csv", HEADER + SOUND.replace("2020-03-14", "03/04/2020"))
    with pytest.raises(InputError, match="date_order"):
        epiroam.find_stays(tmp_path / "in")
    write("in/b.csv", HEADER + SOUND.replace("2020-03-14", "03/14/2020"))
    assert epiroam.find_stays(tmp_path / "in").table["start"].dt.date().to_list() == [
        dt.date(2020, 3, 4),
        dt.date(2020, 3, 14),
    ]


def test_a_moved_cell_has_its_position_of_the_day(write):
    towers = (
        "cell,lat,lon,from,until\n00,41,2,,2020-03-16\n00,42,2,2020-03-16,\n01,43,2,2020-03-14,\n"
    )
    stays = epiroam.find_stays(write("r.csv", CELLS), towers=write("t.csv", towers))
    assert stays.table["lat"].to_list() == [41, 43, 42]
    assert stays.rows_dropped == {"unmatched_cell": 2}


@pytest.mark.parametrize(
    ("towers", "message"),
    [
        ("cell,lat,lon\n00,41,2\n01,41,2\n00,42,2\n", r'row 4: Cell "00" is in two places.*row 2'),
        ("cell,lat,lon,until\n00,41,2,2019-01-01\n01,41,2,2019-01-01\n", "dates of service"),
        ("cell,name\n00,x\n01,y\n", "no position"),
    ],
)
def test_a_tower_table_that_does_not_fit_is_explained(write, towers, message):
    with pytest.raises(InputError, match=message):
        epiroam.find_stays(write("r.csv", CELLS), towers=write("t.csv", towers))


def test_unmatched_cells_are_named_only_if_enough_people_used_them():
    rows = [
        (f"p{k}", f"2020-03-14 {h}:00", cell)
        for k in range(20)
        for h, cell in [(10, "a"), (11, "a"), (12, "lost")]
    ]
    frame = pl.DataFrame(
        [*rows, ("p0", "2020-03-14 13:00", "rare")], ["user", "time", "cell"], orient="row"
    )
    towers = pl.DataFrame({"cell": ["a"], "lat": [41.01], "lon": [2.01]})
    result = epiroam.measure_mobility(frame, towers=towers, zones=made_up.zone_table())
    assert result.quality["unmatched_cells"] == {
        "cells": 2,
        "records": 21,
        "commonest": [{"cell": "lost", "records": 20}],
    }
    assert result.quality["days"][0]["unmatched_records"] == 21
    assert "rare" not in " ".join(result.warnings)


def test_a_cell_may_be_several_columns():
    frame = pl.DataFrame(
        {"user": "a", "time": ["2020-03-14 10:00", "2020-03-14 11:00"], "area": 2, "cell": 7}
    )
    towers = pl.DataFrame({"area": [1, 2], "cell": 7, "lon": 13.0, "lat": [51.0, 52.0]})
    assert epiroam.find_stays(frame, towers=towers, cell="area+cell").table["lat"].to_list() == [52]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER, "no records"),
        (
            "caller_id,recipient_id,time,lat,lon\n1,2,2020-03-14 10:00,41,2\n",
            r'"caller_id", "recipient_id"[\s\S]*`user=',
        ),
        ("who,time,lat,lon\nx,2020-03-14 10:00,41,2\n", "subscriber[\\s\\S]*`user`"),
        (HEADER + "a,soon,41,2\n", "does not hold times"),
        (HEADER + "a,2020-03-14 10:00,120.2,30.3\n", "swapped"),
        ("user,time,x,y\na,2020-03-14 10:00,431000,4582000\n", "not degrees[\\s\\S]*crs"),
        (HEADER + "3.7612E+11,2020-03-14 10:00,41,2\n", "rounded numbers"),
        (CELLS, "`towers`"),
        (HEADER + SOUND + SOUND.replace("41.5", "") * 2, "row 26: 48 of 72 rows cannot be used"),
    ],
)
def test_records_that_cannot_be_understood_are_refused_with_the_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        epiroam.find_stays(write("r.csv", content))


def test_axes_that_are_swapped_but_in_range_are_caught_by_the_zones():
    swapped = made_up.records(1).rename({"lat": "lon", "lon": "lat"})
    with pytest.raises(InputError, match="look swapped"):
        epiroam.measure_mobility(swapped, zones=made_up.zone_table())


def test_records_far_from_every_zone_are_refused():
    with pytest.raises(InputError, match="None of the records lies in the zones"):
        epiroam.measure_mobility(made_up.visits(x=[(1, 1, "A")]), zones=made_up.zone_table())


def test_a_truncated_file_is_an_error_and_not_a_shorter_result(write):
    packed = gzip.compress(made_up.records(1, people=300).write_csv().encode())
    with pytest.raises(InputError, match="cut short"):
        epiroam.find_stays(write("r.csv.gz", packed[:-2000]))


def test_frames_of_any_library_give_the_same_stays():
    frame = made_up.records(2)
    expected = epiroam.find_stays(frame).table
    as_pandas = frame.to_pandas().astype({"user": "category"}).set_index("time")
    assert isinstance(as_pandas, pd.DataFrame)
    with_geometry = frame.select("user", "time", geom=pl.format("POINT ({} {})", "lon", "lat"))
    for other in (
        as_pandas,
        frame.to_arrow(),
        frame.lazy(),
        with_geometry,
        [frame[:99], frame[99:]],
    ):
        assert_frame_equal(epiroam.find_stays(other).table, expected)


@pytest.mark.parametrize(
    ("name", "options", "rows", "first_day"),
    [
        ("layouts/nomad_pings_epoch.parquet", {}, 7625, "2024-01-02"),
        ("layouts/nomad_pings_offset_time.csv.gz", {}, 7625, "2024-01-02"),
        ("layouts/nomad_pings_mercator_epoch.parquet", {"crs": "EPSG:3857"}, 2526, "2024-01-02"),
        (
            "layouts/bandicoot_ego.csv.gz",
            {"user_from": "file", "towers": "layouts/bandicoot_antennas.csv.gz"},
            314,
            "2014-03-02",
        ),
        ("signalling/hangzhou_signalling_gps.csv.gz", {"user_from": "file"}, 13_341, "2021-10-25"),
    ],
)
def test_published_layouts_are_understood(data, name, options, rows, first_day):
    options = {
        key: data / "records" / value if key == "towers" else value
        for key, value in options.items()
    }
    stays = epiroam.find_stays(data / "records" / name, **options)
    assert stays.rows_read == rows
    assert set(stays.rows_dropped) <= {"duplicate"}
    assert str(stays.table["start"].min().date()) == first_day


@pytest.mark.parametrize(
    ("name", "clocks"),
    [("time", ["0930", "2145"]), ("time", ["93000", "214500"]), ("called_at", ["9:30", "21:45"])],
)
def test_a_clock_time_apart_from_the_date_is_read(write, name, clocks):
    rows = "".join(f"a,2020-03-01,{clock},35,41,2\n" for clock in clocks)
    stays = epiroam.find_stays(write("r.csv", f"user,date,{name},talk_time,lat,lon\n{rows}")).table
    assert [f"{stays[end][0]:%H:%M}" for end in ("start", "end")] == ["09:30", "21:45"]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["2020-03-01", "2020-03-02"], "without a time of day"),
        (["20-03-01 10:00"] * 3000 + ["20-03-02 10:00"], "year could come"),
    ],
)
def test_times_that_would_be_misread_are_refused(write, times, message):
    with pytest.raises(InputError, match=message):
        epiroam.find_stays(write("r.csv", HEADER + "".join(f"a,{time},41,2\n" for time in times)))


def test_ids_that_went_through_floats_or_a_database_dump(write):
    rows = "1000,2020-03-01 10:00,41,2\n1000.0,2020-03-01 11:00,41,2\n\\N,2020-03-01 12:00,41,2\n"
    stays = epiroam.find_stays(write("r.csv", HEADER + rows))
    assert (stays.table["user", "records"].rows(), stays.rows_dropped) == (
        [("1000", 2)],
        {"no_subscriber": 1},
    )


def test_towers_are_not_joined_on_a_guess_and_may_serve_for_ever(write):
    records = write("r.csv", CELLS)
    with pytest.raises(InputError, match='could be those of "id", "tower_id"'):
        epiroam.find_stays(
            records, towers=write("t.csv", "id,tower_id,lat,lon\n00,01,41,2\n01,00,42,2\n")
        )
    towers = write(
        "t.csv", "id,tower_id,lat,lon,date_to\n7,01,41,2,2020-03-13\n8,00,42,2,9999-12-31\n"
    )
    assert epiroam.find_stays(records, towers=towers).table["lat"].to_list() == [41, 42, 42]


def test_times_at_a_fixed_offset_and_mixed_columns_are_read(tmp_path):
    frame = made_up.records(2).to_pandas()
    frame["time"] = frame["time"].dt.tz_convert(dt.timezone(dt.timedelta(hours=5, minutes=30)))
    frame.to_parquet(tmp_path / "r.parquet")
    frame["remark"] = pd.Series([1, "x"], dtype=object)
    for source in (frame.set_index("time", drop=False), tmp_path / "r.parquet"):
        assert_frame_equal(
            epiroam.find_stays(source).table, epiroam.find_stays(made_up.records(2)).table
        )


def test_a_long_outage_with_a_remnant_is_no_lockdown():
    crowd = {
        f"p{k}": [(day, 3, "A") for day in range(1, 71) if k < 6 or not 25 <= day < 45]
        for k in range(110)
    }
    result = epiroam.measure_mobility(
        made_up.visits(**crowd), zones=made_up.zone_table(made_up.ROW_OF_ZONES)
    )
    assert len(result.quality["outages"]) == 20


DAY_AND_CLOCK = "user,date,clock,lat,lon\n" + "".join(
    f"p{k},2020-03-14,{clock},41.01,2.01\n" for k in range(20) for clock in ("0030", "0900", "2200")
)


@pytest.mark.parametrize(
    "stray",
    [
        "x,2020-03-14,99999,41.01,2.01",
        "x,2020-03-14,12:30,41.01,2.01",
        "x,2020-03-14 12:30:00,1230,41.01,2.01",
        "3.7612E+11,2020-03-14,1230,41.01,2.01",
        "x,2020-03-14,1230,2.01,41.01",
    ],
)
def test_one_stray_row_leaves_the_readings_of_the_others_alone(write, stray):
    expected = epiroam.find_stays(write("clean.csv", DAY_AND_CLOCK)).table
    found = epiroam.find_stays(write("r.csv", DAY_AND_CLOCK + stray + "\n")).table
    assert_frame_equal(found, expected)
    assert set(expected["start"].dt.strftime("%H:%M")) == {"00:30"}


def test_a_file_of_one_stray_row_does_not_make_the_axes_look_swapped(write, tmp_path):
    write("in/a.csv", "user,date,clock,lat,lon\nx,2020-03-14,1230,2.01,41.01\n")
    write("in/b.csv", DAY_AND_CLOCK)
    result = epiroam.measure_mobility(tmp_path / "in", zones=made_up.zone_table())
    assert result.presence["present"].to_list() == [20]


def test_a_rounded_id_is_nobodys_wherever_it_stands(write):
    rows = HEADER + SOUND * 100 + SOUND.replace("a,", "3.7612E+11,")
    stays = epiroam.find_stays(write("r.csv", rows))
    assert (stays.people, stays.rows_dropped["no_subscriber"]) == (1, 24)


def test_the_digits_of_a_clock_can_be_given(write):
    stays = epiroam.find_stays(write("r.csv", DAY_AND_CLOCK), clock_digits=6).table
    assert set(stays["end"].dt.strftime("%T")) == {"00:22:00"}
