"""Every table of every command can be filtered, and gets a line that says how it was read."""

import datetime as dt
import shlex
from pathlib import Path

import made_up
import numpy as np
import polars as pl
import pytest
import tomli_w
import weekly_counts
from small_network import NAMES, text, zones
from town import town

import epiroam
from epiroam.core.settings import flag_of
from epiroam.project.stages import STAGES

DAYS = pl.date_range(dt.date(2024, 1, 1), dt.date(2024, 3, 24), eager=True).alias("date")
WAVE = np.random.default_rng(0).poisson(20 + 150 * np.exp(-(((np.arange(84) - 45) / 15) ** 2)))
NOT_TABLES = {"population_raster", "scenario", "scenarios", "fit", "folder", "hub"}


def daily(**columns):
    return pl.DataFrame({"date": DAYS, **columns})


def by_zone(**columns):
    return pl.DataFrame({"zone": NAMES, **columns})


def by_group(column, groups):
    return pl.concat(daily(cases=WAVE // 9).with_columns(pl.lit(g).alias(column)) for g in groups)


def records():
    return made_up.town(40, days=4).with_columns(cell=(pl.col("lon") > 11).cast(pl.Int64))


def forecasts():
    rows = [("m", "r0", "inc case", 1, "quantile", q, 100 * q) for q in (0.25, 0.5, 0.75)]
    names = ["model_id", "location", "target", "horizon", "output_type", "output_type_id", "value"]
    return pl.DataFrame(rows, names, orient="row").with_columns(
        reference_date=weekly_counts.week(9), target_end_date=weekly_counts.week(10)
    )


def triangle():
    parts = (daily(count=WAVE // (2 + k), report_date=DAYS + dt.timedelta(k)) for k in range(4))
    table = pl.concat(parts).rename({"date": "reference_date"})
    return table.filter(pl.col("report_date") <= DAYS[-1])


def flows():
    return pl.read_csv(text("origin,destination,flow", "{}1,{}1,{}".format).encode())


def weeks(which):
    return weekly_counts.world(regions=2, weeks=30)[which]


OF_RECORDS = {
    "records": lambda: records().drop("lat", "lon"),
    "zones": lambda: made_up.zone_table(made_up.ROW_OF_ZONES),
    "towers": lambda: pl.DataFrame({"cell": [0, 1], "lat": 50.5, "lon": [10.9, 11.1]}),
}
NETWORK = {
    "flows": flows,
    "zones": zones,
    "zone_lookup": lambda: by_zone(ward=[f"{name}1" for name in NAMES]),
}
WEEKLY = {
    "counts": lambda: weeks(0),
    "leading": lambda: weeks(1),
    "covariates": lambda: weeks(2),
    "thresholds": lambda: pl.DataFrame({"region": ["r0", "r1"], "threshold": [900, 50]}),
}
DAILY = {
    "counts": lambda: daily(cases=WAVE),
    "covariates": lambda: daily(trips=100 + np.arange(84) % 11),
}
SEVEN = [*NAMES, "Fir", "Box", "Bay"]
DELAY = {"day": [1, 2, 3], "p": [0.25, 0.5, 0.25]}
QUICK_FIT = "--population 100000 --cutoffs 0 --draws 200"
RUNS = [
    ("measure", "", OF_RECORDS),
    ("release", "--epsilon 5 --start 2020-01-01 --until 2020-01-04", OF_RECORDS),
    ("census", "", {"indicators": lambda: by_zone(people=[90, 50, 30, 20]), "census": zones}),
    (
        "years",
        "",
        {
            "tables": lambda: pl.concat(
                [daily(trips=WAVE), daily(trips=WAVE, date=DAYS - dt.timedelta(364))]
            )
        },
    ),
    (
        "serology",
        "--sensitivity 0.9 --specificity 0.99",
        {"survey": lambda: by_zone(tested=500, positive=[20, 30, 40, 50])},
    ),
    (
        "correlate",
        "--x a --y population",
        {"table": lambda: by_zone(a=[9, 5, 6, 1]), "other": zones},
    ),
    ("movement", "--models radiation --folds 0", NETWORK),
    ("spread", "--r0 2 --start Ash --runs 2 --days 50", NETWORK),
    (
        "spread",
        "--r0 2 --runs 2 --days 50",
        {
            "flows": lambda: pl.DataFrame({"a": SEVEN[1:], "b": SEVEN[:-1], "n": 900}),
            "zones": lambda: pl.DataFrame(
                {"zone": SEVEN, "population": 10**5, "lat": 50, "lon": range(7)}
            ),
            "counts": lambda: by_group("zone", SEVEN[:1]),
            "arrivals": lambda: pl.DataFrame({"zone": SEVEN, "first_date": DAYS[:7]}),
        },
    ),
    ("sensitivity", "--models radiation --r0 2 --runs 2 --days 50 --map-runs 0", NETWORK),
    (
        "sources",
        "--cutoffs 0",
        NETWORK
        | {
            "counts": lambda: by_group("region", NAMES),
            "generation_time": lambda: pl.DataFrame(DELAY),
        },
    ),
    ("nowcast", "--check-nowcasts 0", {"counts": triangle}),
    (
        "rt",
        "",
        DAILY
        | dict.fromkeys(
            ["generation_time", "delay", "reporting_delay"], lambda: pl.DataFrame(DELAY)
        )
        | {"imported": lambda: daily(cases=WAVE // 20)},
    ),
    (
        "rt",
        "--generation-time 5,2 --method cori",
        {"counts": lambda: by_group("region", NAMES), "zones": zones},
    ),
    (
        "fit",
        QUICK_FIT,
        DAILY
        | {
            "travel": lambda: daily(entrances=50 + WAVE % 7, departures=50 + WAVE % 5),
            "origin_prevalence": lambda: daily(prevalence=0.001),
        },
    ),
    (
        "fit",
        "--model sird-mc",
        {
            "counts": lambda: by_group("region", ["Ash"]).with_columns(pl.col("cases") * 20),
            "deaths": lambda: by_group("region", ["Ash"]).rename({"cases": "new_deaths"}),
            "recovered": lambda: by_group("region", ["Ash"]).rename({"cases": "new_recovered"}),
            "populations": lambda: pl.DataFrame({"region": ["Ash"], "population": [500_000]}),
        },
    ),
    (
        "calibrate",
        "town.toml --fit disease.transmission=0.8,1.6 --sets 8 --rounds 1",
        {
            "cases": lambda: daily(cases=WAVE // 3),
            "by_age": lambda: by_group("age", ["0-14", "15-64", "65+"]),
            "by_area": lambda: by_group("area", ["007", "Hill", "Port"]),
        },
    ),
    (
        "agents",
        "town.toml --days 10",
        {"parameter_sets": lambda: pl.DataFrame({"disease.transmission": [1.1, 1.2]})},
    ),
    ("forecast", "--check-weeks 0", WEEKLY | {"history": lambda: weeks(1)}),
    (
        "backtest",
        f"--start {weekly_counts.week(26)}",
        WEEKLY | {"truth": lambda: weeks(0), "history": lambda: weeks(1)},
    ),
    *(
        (
            name,
            f"{flags} --members coupled",
            NETWORK | {"counts": lambda: by_group("region", NAMES)},
        )
        for name, flags in [("forecast", "--check-weeks 0"), ("backtest", "--start 2024-03-09")]
    ),
    ("score", "", {"forecasts": forecasts, "truth": lambda: weeks(0)}),
]


def write_with_junk(table, name):
    """Rows that no reader would accept come first, with "b" in a column of their own."""
    cells = table.cast(pl.String)
    junk = pl.DataFrame({column: ["junk"] * 2 for column in cells.columns})
    parts = [cells[:1], junk, cells[1:]]
    marked = (part.with_columns(batch=pl.lit(x)) for part, x in zip(parts, "aba", strict=True))
    pl.concat(marked).write_csv(name)
    return name


def twin_of(stage, key):
    tables = [file.name for file in stage.files if file.name not in NOT_TABLES]
    return "where" if key == tables[0] and stage.name != "agents" else f"{key}_where"


@pytest.mark.parametrize("stage", STAGES, ids=lambda stage: stage.name)
def test_each_table_of_each_stage_has_a_where_and_is_tried_below(stage):
    tables = {file.name for file in stage.files} - NOT_TABLES
    assert {twin_of(stage, key) for key in tables} <= stage.settings.model_fields.keys()
    assert tables == {key for name, _, files in RUNS if name == stage.name for key in files}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "flags", "files"), RUNS, ids=[run[0] for run in RUNS])
def test_each_file_is_filtered_and_gets_its_line(
    command, tmp_path, monkeypatch, name, flags, files
):
    monkeypatch.chdir(tmp_path)
    Path("town.toml").write_text(tomli_w.dumps(town(people=3000)))
    stage = next(each for each in STAGES if each.name == name)
    positional, arguments = [], shlex.split(flags)
    for file in (file for file in stage.files if file.name in files):
        path = write_with_junk(files[file.name](), f"the-{file.name}.csv")
        if file.positional:
            positional.append(path)
        else:
            arguments += [flag_of(file.name), path]
    arguments += [f"{flag_of(twin_of(stage, key))}=batch=a" for key in files]
    status, said, warned = command(name, *positional, *arguments, "--out", "out")
    assert status == 0, warned
    lines = [line for line in said.splitlines() if not line.startswith(("- ", "Report"))]
    for path in [f"the-{key}.csv" for key in files] + ["town.toml"] * ("town.toml" in flags):
        assert any(path in line for line in lines), (path, said)


def test_a_scenarios_tables_are_filtered_and_get_their_lines(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = town(people=2000, days=5)
    own = scenario["population"]
    tables = {key: pl.DataFrame(own[key]) for key in ("ages", "household_sizes")}
    tables |= {"areas": zones(), "flows": flows(), "zone_lookup": NETWORK["zone_lookup"]()}
    for key, table in tables.items():
        own |= {key: write_with_junk(table, f"the-{key}.csv"), f"{key}_where": "batch=a"}
    series = write_with_junk(daily(work=0.9, leisure=0.8), "the-series.csv")
    scenario["mobility"] = {"series": series, "series_where": "batch=a"}
    result = epiroam.simulate_agents.__wrapped__(scenario, runs=1)
    for key in [*tables, "series"]:
        assert any(f"the-{key}.csv" in line for line in result.understood), key


def test_a_project_filters_with_the_same_keys_and_names_no_frame(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    section = {key: write_with_junk(make(), f"{key}.csv") for key, make in NETWORK.items()}
    section |= dict.fromkeys(["where", "zones_where", "zone_lookup_where"], "batch=a")
    project = {
        "movement": section | {"models": "radiation"},
        "spread": {"r0": 2, "start": "Ash", "runs": 2, "days": 30},
    }
    Path("p.toml").write_text(tomli_w.dumps(project))
    status, said, _ = command("run", "p.toml")
    assert status == 0
    assert [said.count(f"{key}.csv): ") for key in NETWORK] == [1, 1, 1]
    assert "frame" not in said
