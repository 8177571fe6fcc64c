"""Walks every file of a results folder, so that no figure, present or future, escapes the gate."""

import json
import re
from pathlib import Path

import made_up
import polars as pl

PROJECT = """\
[measure]
records = "records.csv"
zones = "zones.csv"
window_days = 2
diagonal = true
seen_between = [2020-01-01, 2020-01-03]
gone_between = [2020-01-08, 2020-01-10]
baseline = [2020-01-01, 2020-01-05]
home_period = "week"
hourly = true
distances = true
across_days = true
weighted = true
min_people = {}

[census]
census = "zones.csv"
"""


def published(command, monkeypatch, folder, min_people, **visitors):
    """All that a run writes or says, but for its timings and the hashes of its inputs."""
    folder.mkdir()
    monkeypatch.chdir(folder)
    made_up.town(200, **visitors).with_columns(mcc=213).write_csv("records.csv")
    made_up.zone_table(made_up.ROW_OF_ZONES).with_columns(population=9000).write_csv("zones.csv")
    Path("project.toml").write_text(PROJECT.format(min_people), "utf-8")
    status, said, warned = command("run", "project.toml")
    assert status == 0
    texts = {path.name: path.read_text("utf-8") for path in Path("results").iterdir()}
    manifest = json.loads(texts["manifest.json"]) | {"timings": None}
    manifest["inputs"] = [entry | {"xxh3_128": None} for entry in manifest["inputs"]]
    warned = re.sub(r"(?m)^[\w ]+: \d+%\n", "", warned)  # progress, on a slow machine
    return texts | {"manifest.json": json.dumps(manifest), "terminal": said + warned}


def test_no_published_number_tells_how_large_a_small_group_is(command, monkeypatch, tmp_path):
    worlds = {"one": {"early": 3, "late": 1}, "other": {"early": 1, "late": 2}}

    def differing(min_people):
        one, other = (
            published(command, monkeypatch, tmp_path / f"{name}-{min_people}", min_people, **few)
            for name, few in worlds.items()
        )
        assert one.keys() == other.keys() >= {"scaled_flows.csv", "leavers.csv", "report.html"}
        assert pl.read_csv(one["mobility.csv"].encode())["gyration_km"].count() == 10
        return {name for name in one if one[name] != other[name]}

    assert differing(16) == set()
    assert differing(1) >= {"mobility.csv", "scaled_trips.csv", "quality.json", "report.html"}
