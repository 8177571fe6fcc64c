"""Zones in any map format; and zones that overlap, nest or share a name."""

import json
import shutil

import geopandas
import polars as pl
import pytest
import shapely
from exports import ZONES, advice, day, measured, moves, refusal, warning

import epiroam

COMMUTE = [("Kilima", "Mto", 1)]
SHAPES = shapely.from_wkt(ZONES["wkt"].to_list())
MAP = geopandas.GeoDataFrame({"zone": ["Kilima", "Mto"]}, geometry=SHAPES, crs=4326)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["z.kml", "z.gml", "z.tab", "z.gdb", "z.geojsonl", "z.sqlite"])
def test_zones_come_in_what_gdal_reads(name, tmp_path):
    MAP.to_file(
        tmp_path / name,
        driver={"z.gdb": "OpenFileGDB", "z.kml": "KML", "z.sqlite": "SQLite"}.get(name),
    )
    assert not list(tmp_path.rglob("*.shp"))
    assert epiroam.check_file(tmp_path / name).kind == "zones"
    before = set(tmp_path.iterdir())
    assert moves(measured(day(), zones=tmp_path / name)) == COMMUTE
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_geoparquet_keeps_its_coordinate_system(encoding, tmp_path):
    MAP.to_crs(21037).to_parquet(tmp_path / "z.parquet", geometry_encoding=encoding)
    points = geopandas.points_from_xy(day()["lon"], day()["lat"], crs=4326)
    records = geopandas.GeoDataFrame(day()["user", "time"].to_pandas(), geometry=points)
    records.to_crs(3857).to_parquet(tmp_path / "r.parquet", geometry_encoding=encoding)
    assert moves(measured(tmp_path / "r.parquet", zones=tmp_path / "z.parquet")) == COMMUTE
    assert epiroam.check_file(tmp_path / "z.parquet").kind == "zones"


def test_topojson_and_a_map_deep_in_a_zip(write, tmp_path):
    shapes = [
        {"type": "Polygon", "arcs": [[k]], "properties": {"zone": name}}
        for k, name in enumerate(ZONES["zone"])
    ]
    topology = {
        "type": "Topology",
        "arcs": [shapely.get_coordinates(shape).tolist() for shape in SHAPES],
        "objects": {"wards": {"type": "GeometryCollection", "geometries": shapes}},
    }
    assert moves(measured(day(), zones=write("z.json", json.dumps(topology)))) == COMMUTE
    (tmp_path / "in" / "maps").mkdir(parents=True)
    MAP.to_file(tmp_path / "in" / "maps" / "z.shp")
    assert (
        moves(measured(day(), zones=shutil.make_archive(tmp_path / "z", "zip", tmp_path / "in")))
        == COMMUTE
    )


def test_a_file_that_points_to_a_map_is_not_followed(write):
    pointer = write("z.gml", "<OGRVRTDataSource><SrcDataSource>other.shp</SrcDataSource>")
    assert "only points" in refusal(measured, day(), zones=pointer).cause


LEVELS = pl.DataFrame(
    {
        "zone": ["Nchi", "Kilima", "Mto"],
        "level": [0, 1, 1],
        "wkt": [shapely.union_all(SHAPES).wkt, *ZONES["wkt"]],
    }
)


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 2, 0]])
def test_nested_levels_are_asked_about(order, write):
    error = refusal(measured, day(), zones=LEVELS[order])
    assert moves(measured(day(), zones=LEVELS[order], **advice(error))) == COMMUTE
    first = measured(day(), zones=LEVELS[order], allow_overlaps=True).zone_days["people"]
    assert first.to_list() == ([1, 0, 0] if order[0] == 0 else [1, 1, 0])
    assert "overlap" in str(epiroam.check_file(write("z.csv", LEVELS[order].write_csv())))


def test_an_overlap_is_told_of_and_a_sliver_is_not():
    def widened(degrees):
        return ZONES.with_columns(
            wkt=pl.Series([shapely.box(36.75, -1.35, 36.875 + degrees, -1.1).wkt, ZONES["wkt"][1]])
        )

    assert "40%" in warning(measured(day(), zones=widened(0.05)), "overlap")
    assert not any("overlap" in text for text in measured(day(), zones=widened(0.001)).warnings)


def test_a_small_zone_within_a_later_one_is_told_of():
    zones = ZONES.with_columns(
        wkt=pl.Series([shapely.box(36.81, -1.29, 36.82, -1.28).wkt, LEVELS["wkt"][0]])
    )
    assert warning(measured(day(), zones=zones), "overlap")


def test_namesakes_are_not_merged_without_a_word():
    apart = [shapely.box(36.75, -1.35, 36.85, -1.1).wkt, ZONES["wkt"][1]]
    zones = pl.DataFrame({"ADM2_PCODE": ["K1", "K2"], "ward": "Mjini", "wkt": apart})
    told = warning(measured(day(), zones=zones, zone_id="ward"), "do not touch")
    assert moves(measured(day(), zones=zones, **advice(told))) == [("K1", "K2", 1)]
    joined = zones.with_columns(wkt=ZONES["wkt"])
    assert not any(
        "merged" in text for text in measured(day(), zones=joined, zone_id="ward").warnings
    )


def test_names_in_a_chinese_code_page(write):
    names = ["朝阳区", "海淀区"]
    zones = write("z.csv", ZONES.with_columns(zone=pl.Series(names)).write_csv().encode("gbk"))
    assert moves(measured(day(), zones=zones)) == [(*names, 1)]
