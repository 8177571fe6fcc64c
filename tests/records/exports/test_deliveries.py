"""Days that were delivered in part, ids that stand for anybody, and labels in two spellings."""

import datetime as dt
import hashlib

import numpy as np
import polars as pl
import pytest
from exports import HOME, ZONES, day, measured, warning

import epiroam

HOUR, DAY = pl.col("time").dt.hour(), pl.col("time").dt.day()


def week_of_calls(seed=0, calls=2800):
    """Few at night, and none between 02:00 and 04:00."""
    rng = np.random.default_rng(seed)
    busy = np.array([1, 1, 0, 0, 1, 2, 4, 6, *[8] * 12, 6, 5, 4, 2])
    minutes = rng.integers(0, 7, calls) * 1440 + rng.choice(24, calls, p=busy / busy.sum()) * 60
    times = [
        dt.datetime(2023, 5, 1) + dt.timedelta(minutes=int(m))
        for m in minutes + rng.integers(0, 60, calls)
    ]
    return pl.DataFrame(
        {"user": rng.integers(0, 120, calls), "time": times, "lat": HOME[0], "lon": HOME[1]}
    )


@pytest.mark.parametrize(
    ("lost", "told"),
    [
        ((DAY == 4) & (HOUR >= 14), "2023-05-04 stop at about 13:50"),
        ((DAY == 1) & (HOUR < 11), "2023-05-01 begin at about 11:00"),
        ((DAY == 7) & HOUR.is_between(9, 13), "2023-05-07 lapse from 08:50 to 14:00"),
    ],
)
def test_a_day_that_was_delivered_in_part_is_flagged(lost, told):
    records = week_of_calls().filter(~lost)
    result = measured(records, zones=ZONES, timezone="Asia/Kolkata")
    assert [each["date"] for each in result.quality["partial_days"]] == [told[:10]]
    assert f"--outages={told[:10]}" in warning(result, told)
    mended = measured(records, zones=ZONES, outages=[told[:10]])
    assert (mended.quality["partial_days"], mended.quality["outages"]) == ([], [told[:10]])


def test_whole_days_are_not_flagged_however_quiet():
    for seed in range(3):
        records = week_of_calls(seed).filter((DAY != 6) | (pl.col("user") < 40))
        assert measured(records, zones=ZONES).quality["partial_days"] == []


def test_the_hours_of_a_few_people_are_not_told():
    records = week_of_calls().filter((DAY != 4) | (HOUR < 14)).with_columns(pl.col("user") % 5)
    assert measured(records, zones=ZONES).quality["partial_days"]
    assert measured(records, zones=ZONES, min_people=16).quality["partial_days"] == []


def test_partial_days_show_in_records_that_were_parsed_before(write, tmp_path):
    path = write("r.csv", week_of_calls().filter((DAY != 4) | (HOUR < 14)).write_csv())
    first, again = (measured(path, zones=ZONES, work=tmp_path / "w").quality for _ in range(2))
    assert first["partial_days"] == again["partial_days"] != []


PLACEHOLDERS = [
    "00000000-0000-0000-0000-000000000000",
    "0" * 15,
    "9" * 15,
    "FFFFFFFFFFFFFFFF",
    "Unknown",
    "-1",
    "ANONYMOUS",
    hashlib.sha256(b"").hexdigest(),
]


def test_placeholder_ids_are_nobody_however_many_rows_they_have():
    real = ["0", "000", "99", "NA", "9999999998", "unknown7"]
    result = epiroam.find_stays(pl.concat(day(user) for user in PLACEHOLDERS + real))
    assert result.table["user"].unique().sort().to_list() == sorted(real)
    assert result.rows_dropped == {"no_subscriber": 4 * len(PLACEHOLDERS)}


def test_among_long_numbers_zero_is_nobody(write):
    records = pl.concat(
        day(user) for user in (0, 10**15 - 1, *range(639020000000001, 639020000000004))
    )
    assert epiroam.find_stays(records).people == 3
    assert "8 rows would be dropped" in str(epiroam.check_file(write("r.csv", records.write_csv())))


def test_an_unlisted_shared_id_shows_by_its_leaps():
    seconds = 1_684_281_600 + 60 * np.arange(60)
    shared = pl.DataFrame(
        {"user": "roamer", "time": seconds, "lat": -1.2, "lon": 36.8 + np.arange(60) % 3}
    )
    assert "roamer" not in warning(epiroam.find_stays(shared), "leaps")
    slow = shared.with_columns(time=1_684_281_600 + 7200 * pl.int_range(60))
    assert not any("leaps" in text for text in epiroam.find_stays(slow).warnings)


def test_countries_in_two_spellings_are_one():
    labels = ["C\u00f4te D'Ivoire", "CO\u0302TE D'IVOIRE", "ke", "KE"]
    frames = [
        day(f"p{k}").with_columns(sim_country=pl.lit(label)) for k, label in enumerate(labels)
    ]
    table = measured(frames, zones=ZONES).presence_by_country
    assert table["country", "present"].rows() == [(labels[0], 2), ("KE", 2)]
