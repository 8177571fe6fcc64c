"""Cells that come with a zone, zones without a tower, and Voronoi allocation."""

import numpy as np
import polars as pl
import pytest
import shapely
from exports import (
    TOWERS,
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
from geotiffs import raster

import epiroam

pytestmark = pytest.mark.slow

LOCALITIES = pl.DataFrame({"cell_id": ["41", "52"], "locality": ["Kilima", "Mto"]})
COMMUTE = [("Kilima", "Mto", 1)]


@pytest.mark.parametrize(
    "zones",
    [
        ZONES,
        None,
        ZONES.select("zone", people=500),
        TOWERS.select("lat", "lon", zone=ZONES["zone"]),
    ],
    ids=["map", "none", "list", "points"],
)
def test_a_table_from_cell_to_zone_is_enough(zones):
    result = measured(by_cell(), zones=zones, towers=LOCALITIES)
    assert moves(result) == COMMUTE
    assert result.zone_days["people"].to_list() == [1, 1]
    assert result.homes["people"].to_list() == [1, 0]
    has_map = zones is not None and "people" not in zones
    assert result.mobility["gyration_km"].count() == has_map


def test_zones_by_table_count_as_zones_by_position():
    rng = np.random.default_rng(1)
    towers = pl.DataFrame(
        {
            "cell": range(30),
            "lat": rng.uniform(-1.34, -1.11, 30),
            "lon": rng.uniform(36.76, 36.99, 30),
        }
    )
    table = towers.select(
        "cell",
        district=pl.when(pl.col("lon") < 36.875).then(pl.lit("Kilima")).otherwise(pl.lit("Mto")),
    )
    seconds = 1_684_281_600 + rng.choice(5 * 86_400, 900, replace=False)
    records = pl.DataFrame(
        {"user": rng.integers(0, 25, 900), "time": seconds, "cell": rng.integers(0, 30, 900)}
    )
    rules = {"home_rule": "last_location", "presence_from": "records"}
    placed = measured(records, zones=ZONES, towers=towers, **rules)
    named = measured(records, towers=table, **rules)
    for name in ("flows", "zone_days", "homes", "presence"):
        assert named.tables()[name].equals(placed.tables()[name])


def test_the_command_needs_no_map_and_draws_none(command, write, tmp_path):
    records, towers = write("r.csv", by_cell().write_csv()), write("t.csv", LOCALITIES.write_csv())
    assert (
        command("measure", records, "--towers", towers, "--min-people=1", "--out", tmp_path / "o")[
            0
        ]
        == 0
    )
    assert "Kilima and Mto" in (tmp_path / "o" / "report.html").read_text("utf-8")
    assert epiroam.check_file(towers).table["cell", "zone"].rows() == LOCALITIES.rows()
    project = epiroam.write_project(tmp_path).read_text()
    assert '\n[measure]\nrecords = "r.csv"\ntowers = "t.csv"\n' in project


def test_a_private_release_takes_it_too():
    assert moves(released(by_cell(), towers=LOCALITIES)) == COMMUTE


def test_cells_may_name_zones_by_any_of_their_columns():
    zones = ZONES.select("wkt", code=pl.Series(["007", "008"]), name="zone")
    for labels in (["7.0", "8"], ["KILIMA", "mto"]):
        table = LOCALITIES.select("cell_id", admin2=pl.Series(labels), sector=pl.Series([1, 2]))
        assert moves(measured(by_cell(), zones=zones, towers=table)) == [("007", "008", 1)]


def test_a_cell_in_an_unlisted_zone_is_outside():
    result = measured(by_cell(), zones=ZONES[:1], towers=LOCALITIES)
    assert '"Mto"' in warning(result, "is not among")
    assert (result.quality["rows_outside_zones"], moves(result)) == (2, [])


def test_several_levels_need_a_choice_unless_the_map_makes_it():
    table = LOCALITIES.select("cell_id", region=pl.lit("Juu"), district="locality")
    error = refusal(measured, by_cell(), towers=table)
    assert measured(by_cell(), towers=table, **advice(error)).homes["zone"].to_list() == ["Juu"]
    assert moves(measured(by_cell(), zones=ZONES, towers=table)) == COMMUTE


def test_sectors_of_one_mast_may_serve_two_zones():
    table = LOCALITIES.with_columns(lat=-1.2, lon=36.87)
    assert moves(measured(by_cell(), zones=ZONES, towers=table)) == []
    assert moves(measured(by_cell(), zones=ZONES, towers=table, tower_zone="locality")) == COMMUTE


def test_namesakes_in_the_table_are_pointed_out():
    table = pl.DataFrame(
        {
            "cell": ["41", "52", "63"],
            "zone": ["Mto", "Mto", "Juu"],
            "region": ["East", "West", "West"],
        }
    )
    assert '"Mto"' in warning(measured(by_cell(), towers=table), "namesakes")


def test_a_zone_in_two_spellings_is_joined_or_pointed_out():
    def spelled(*names):
        return measured(by_cell(), towers=LOCALITIES.with_columns(locality=pl.Series(names)))

    assert spelled("Lom\u00e9", "Lome\u0301").zone_days["zone"].to_list() == ["Lom\u00e9"]
    assert warning(spelled("Mto", "MTO."), "different zones")


def test_what_needs_positions_is_refused():
    assert "no position" in refusal(stays_in, by_cell(), towers=LOCALITIES).cause
    assert "no speed" in refusal(measured, by_cell(), towers=LOCALITIES, max_speed_kmh=90).cause
    assert "No zones" in refusal(measured, day()).cause


STRIPS = pl.DataFrame(
    {
        "zone": list("ABC"),
        "wkt": [shapely.box(5 + k / 10, 44.9, 5.1 + k / 10, 45).wkt for k in range(3)],
    }
)
# The towers' lands meet at longitude 5.14, so the first serves 40% of B.
MASTS = pl.DataFrame({"cell": ["41", "52"], "lat": 44.95, "lon": [5.02, 5.26]})


def crowd(people):
    return pl.concat(by_cell(user=f"p{k}") for k in range(people))


def test_a_zone_without_a_tower_is_unobserved_not_empty():
    result = measured(by_cell(), zones=STRIPS, towers=MASTS, distances=True)
    assert "1 of 3 zones" in warning(result, "no tower")
    assert result.zone_days["people", "status"].rows() == [
        (1, "ok"),
        (None, "unobserved"),
        (1, "ok"),
    ]
    assert result.homes["people", "status"].rows() == [(1, "ok"), (None, "unobserved"), (0, "ok")]


def test_a_zone_is_observed_only_while_its_tower_serves():
    records = pl.concat([by_cell(), by_cell(work="41", date="2023-05-18")])
    towers = MASTS.with_columns(until=pl.Series([None, "2023-05-17"]))
    statuses = measured(records, zones=STRIPS, towers=towers).zone_days.filter(zone="C")["status"]
    assert statuses.to_list() == ["ok", "unobserved"]


def test_voronoi_shares_people_by_area():
    result = measured(crowd(14), zones=STRIPS, towers=MASTS, voronoi="area")
    assert result.allocated_homes["people"].to_list() == [10, 4, 0]
    assert result.allocated_zone_days["people"].to_list() == [10, 4 + 5.25, 8.75]
    flows = result.allocated_flows.filter(method="sequential")["origin", "destination", "people"]
    assert flows.rows() == [("A", "B", 3.75), ("A", "C", 6.25), ("B", "C", 2.5)]


def test_voronoi_shares_people_by_a_raster(tmp_path):
    cells = np.ones((10, 30), "float32")
    cells[:, 10:14] = 15  # so the first tower serves 100 people in A and 600 in B
    people = raster(tmp_path / "people.tif", cells)
    options = {"zones": STRIPS, "towers": MASTS, "voronoi": "population"}
    assert "raster" in refusal(measured, crowd(14), **options).cause
    homes = measured(crowd(14), population_raster=people, **options).allocated_homes
    assert homes["people"].to_list() == [2, 12, 0]


def test_allocation_sees_only_what_passed_the_gate():
    def allocated(few):
        others = [by_cell("52", "52", user=f"q{k}") for k in range(few)]
        records = pl.concat([crowd(32), *others])
        result = measured(records, zones=STRIPS, towers=MASTS, voronoi="area", min_people=16)
        return result.allocated_homes.rows(), result.allocated_zone_days.rows()

    assert allocated(2) == allocated(5)
    assert {row[-2:] for row in allocated(2)[0]} == {(None, "withheld")}
