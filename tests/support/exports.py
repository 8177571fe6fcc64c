"""One commuter's day, for tests that write it in many ways; and a way to follow advice."""

import re
import shlex

import polars as pl
import pytest
import shapely

import epiroam
from epiroam.core.errors import InputError, flags_as_keys

HOME, WORK = (-1.2875, 36.8125), (-1.1625, 36.9375)
HOURS = 2, 6, 10, 15
ZONES = pl.DataFrame(
    {
        "zone": ["Kilima", "Mto"],
        "wkt": [
            shapely.box(36.75, -1.35, 36.875, -1.1).wkt,
            shapely.box(36.875, -1.35, 37, -1.1).wkt,
        ],
    }
)
TOWERS = pl.DataFrame({"cell": ["41", "52"], "lat": [HOME[0], WORK[0]], "lon": [HOME[1], WORK[1]]})
STAYS = [("02:00", "10:00", *HOME), ("10:00", "15:00", *WORK)]


def day(user="ann", date="2023-05-17"):
    places = HOME, HOME, WORK, WORK
    rows = [(user, f"{date} {h:02}:00:00", *at) for h, at in zip(HOURS, places, strict=True)]
    return pl.DataFrame(rows, ["user", "time", "lat", "lon"], orient="row")


def by_cell(home="41", work="52", **more):
    return day(**more).select("user", "time", cell=pl.Series([home, home, work, work]))


def stays_in(records, timezone="Africa/Nairobi", **options):
    table = epiroam.find_stays(records, timezone=timezone, **options).table
    return table.select(pl.col("start", "end").dt.strftime("%H:%M"), "lat", "lon").rows()


def measured(records, **options):
    return epiroam.measure_mobility(records, **{"timezone": "UTC", "min_people": 1} | options)


def moves(result):
    return result.flows.filter(method="sequential")["origin", "destination", "people"].rows()


def released(records, **options):
    """With so little noise that it is none."""
    period = {"start": "2023-05-17", "until": "2023-05-17", "timezone": "UTC"}
    return epiroam.release_privately(records, epsilon=1e6, min_people=1, **period | options)


def refusal(call, *arguments, **options):
    with pytest.raises(InputError) as raised:
        call(*arguments, **options)
    return raised.value


def advice(text):
    """The first options that a message gives with their values, ready to be passed."""
    text = flags_as_keys(getattr(text, "remedy", text))
    run = re.search(r"(?:`\w+=[^`]+` ?)+", text)[0]
    return dict(each.split("=", 1) for each in shlex.split(run.replace("`", "")))


def warning(result, about):
    (found,) = [text for text in result.warnings if about in text]
    return found
