"""The demo's island in memory with its true homes, to try indicators on sparser records."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
import shapely

from epiroam.core.random import stream
from epiroam.synthetic.country import population_for
from epiroam.synthetic.geography import ZONE_NAMES, make_island
from epiroam.synthetic.people import FIRST_DAY, HOME_COUNTRY, make_people, simulate_day
from epiroam.synthetic.phones import make_phones, records_of

# How much phones are used in each hour, and how much people differ in that; both are assumed.
_CALLS_BY_HOUR = np.interp(range(24), [0, 2, 5, 8, 19, 23], [0.15, 0.03, 0.05, 0.8, 1, 0.35])
_USE_SD = 0.7


@dataclass(frozen=True)
class Flight:
    """From this day on, a share of the first zone's residents live elsewhere and do not work."""

    day: int
    share: float


@dataclass(frozen=True)
class Islanders:
    records: pl.DataFrame
    """`user, time, lat, lon`, with times by the island's clocks."""
    zones: pl.DataFrame
    residents: pl.DataFrame
    """Those with a phone: `user, home, later_home`."""


def islanders(subscribers: int, days: int, seed: int, flight: Flight | None = None) -> Islanders:
    island, population = make_island(stream(seed, "island")), population_for(subscribers)
    before = after = make_people(island, population, stream(seed, "people"))
    phones = make_phones(before, island, subscribers / population, stream(seed, "phones"))
    is_resident = (before.countries == HOME_COUNTRY).to_numpy()
    if flight:
        rng = stream(seed, "flight")
        flees = is_resident & (island.tower_zone[before.home] == 0)
        flees &= rng.random(len(flees)) < flight.share
        refuges = np.flatnonzero(np.isin(island.tower_zone, [1, 2, 5]))
        home = np.where(flees, rng.choice(refuges, len(flees)), before.home)
        after = replace(before, home=home, work=np.where(flees, -1, before.work))
    neighbours, (lon, lat), parts = island.neighbours(), island.tower_degrees.T, []
    for number in range(days):
        rng = stream(seed, "day", number)
        people = after if flight and number >= flight.day else before
        rows = records_of(
            simulate_day(people, neighbours, number, rng), number, phones, neighbours, rng
        )
        midnight = dt.datetime.combine(FIRST_DAY + dt.timedelta(number), dt.time())
        time, tower = midnight + pl.duration(seconds="second"), rows["tower"].to_numpy()
        parts.append(rows.select(user="person", time=time, lat=lat[tower], lon=lon[tower]))
    names, user = pl.Series(ZONE_NAMES), np.flatnonzero(is_resident & (phones.record_chance > 0))
    homes = {
        column: names.gather(island.tower_zone[people.home[user]])
        for column, people in [("home", before), ("later_home", after)]
    }
    zones = {
        "zone": names,
        "population": np.bincount(island.tower_zone[before.home[is_resident]]),
        "wkt": shapely.to_wkt(island.outlines).tolist(),
    }
    return Islanders(pl.concat(parts), pl.DataFrame(zones), pl.DataFrame({"user": user} | homes))


def thinned(records: pl.DataFrame, share: float, seed: int, *, like_calls: bool) -> pl.DataFrame:
    """About this share of them. Calls are few at night, and some people make far more."""
    rng, chance = stream(seed, "thinning"), np.ones(records.height)
    if like_calls:
        user = records["user"].to_numpy()
        chance = _CALLS_BY_HOUR[records["time"].dt.hour().to_numpy()]
        chance = chance * rng.lognormal(0, _USE_SD, user.max() + 1)[user]
    return records.filter(rng.random(records.height) < share * chance / chance.mean())
