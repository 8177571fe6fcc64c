"""Writes the made-up country's files, as an operator and a health ministry would deliver them."""

import datetime as dt
from pathlib import Path

import numpy as np
import polars as pl
import shapely

from epiroam.core.output import write_csv, write_json
from epiroam.core.progress import report_progress
from epiroam.core.random import stream
from epiroam.synthetic import epidemic
from epiroam.synthetic.geography import TIMEZONE, ZONE_NAMES, make_island
from epiroam.synthetic.people import DAYS, FIRST_DAY, OUTAGE_DAYS, live_day, make_people


def population_for(subscribers: int) -> int:
    """The operator has a small share of the market, and the epidemic needs room."""
    return max(20 * subscribers, 250_000)


def write_country(folder: Path, subscribers: int, seed: int) -> None:
    """Writes `records/`, `towers.csv`, `zones.geojson`, `cases.csv` and `truth.csv`."""
    island = make_island(stream(seed, "island"))
    people, neighbours = (
        make_people(island, subscribers, stream(seed, "people")),
        island.neighbours(),
    )
    cells = pl.Series("cell", [f"{tower:04d}" for tower in range(len(island.tower_zone))])
    (folder / "records").mkdir(parents=True)

    dates = pl.date_range(FIRST_DAY, FIRST_DAY + dt.timedelta(DAYS - 1), eager=True).alias("date")
    trips, week = np.zeros(DAYS, np.int64), []
    for day, date in enumerate(dates):
        report_progress("Making up a country", day / DAYS)
        records, trips[day] = live_day(people, neighbours, day, stream(seed, "day", day))
        clock = pl.lit(dt.datetime.combine(date, dt.time())) + pl.duration(seconds="second")
        delivered = records.select(
            subscriber=people.ids.gather(records["person"]),
            time=clock.dt.replace_time_zone(TIMEZONE, ambiguous="earliest", non_existent="null"),
            cell=cells.gather(records["tower"]),
            sim_country=people.countries.gather(records["person"]),
        )
        week += [] if day in OUTAGE_DAYS else [delivered.drop_nulls()]
        if date.weekday() == 6:
            pl.concat(week).write_parquet(
                folder / "records" / f"week-to-{date}.parquet", compression="lz4"
            )
            week = []
    report_progress("Making up a country", 1.0)

    lon, lat = island.tower_degrees.T
    write_csv(pl.DataFrame({"cell": cells, "lat": lat, "lon": lon}), folder / "towers.csv")
    features = [
        {
            "type": "Feature",
            "properties": {"zone": name, "population": round(weight * population_for(subscribers))},
            "geometry": shapely.geometry.mapping(shape),
        }
        for name, weight, shape in zip(
            ZONE_NAMES, island.zone_weights, island.outlines, strict=True
        )
    ]
    write_json({"type": "FeatureCollection", "features": features}, folder / "zones.geojson")
    r0 = epidemic.reproduction_numbers(trips)
    cases = epidemic.reported_cases(r0, population_for(subscribers), stream(seed, "epidemic"))
    write_csv(pl.DataFrame({"date": dates, "new_cases": cases}), folder / "cases.csv")
    present = [people.present(day).sum() for day in range(DAYS)]
    truth = pl.DataFrame({"date": dates, "present": present, "trips": trips, "R0": r0.round(4)})
    write_csv(truth, folder / "truth.csv")
