"""Tower tables in any map format and notation, and the keys that join them with records."""

import geopandas
import polars as pl
import pytest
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
    released,
    stays_in,
    warning,
)
from hypothesis import given
from hypothesis import strategies as st

import epiroam
from epiroam.inputs.geo.cell_keys import plainly_written
from epiroam.inputs.parsing.degrees import to_angles

pytestmark = pytest.mark.slow


def as_map(crs=4326):
    points = geopandas.points_from_xy(TOWERS["lon"], TOWERS["lat"], crs=4326)
    return geopandas.GeoDataFrame({"cell": ["41", "52"]}, geometry=points).to_crs(crs)


def rounded(stays):
    return [(*stay[:2], round(stay[2], 5), round(stay[3], 5)) for stay in stays]


@pytest.mark.parametrize(
    "name", ["t.geojson", "t.gpkg", "t.shp", "t.kml", "t.parquet", "native.parquet"]
)
def test_towers_come_in_any_map(name, tmp_path):
    towers = as_map(4326 if name == "t.kml" else 32737).rename_geometry("place")
    if name.endswith("parquet"):
        towers.to_parquet(
            tmp_path / name, geometry_encoding="WKB" if name == "t.parquet" else "geoarrow"
        )
    else:
        towers.to_file(tmp_path / name, driver={"t.kml": "KML"}.get(name))
    assert rounded(stays_in(by_cell(), towers=tmp_path / name)) == STAYS
    assert epiroam.check_file(tmp_path / name).kind == "towers"


def test_a_cell_drawn_as_its_coverage_stands_at_its_middle():
    areas = as_map(32737)
    assert rounded(stays_in(by_cell(), towers=areas.set_geometry(areas.buffer(500)))) == STAYS


NOTATIONS = [
    "{d}°{m}'{s}\"{h}",
    "{h} {d}° {m}\u2032 {s}\u2033",
    "{d} {m} {s} {h}",
    "{sign}{d}:{m:02}:{s:02}",
    "{d}d{m}m{s}s{h}",
    "{d}-{m}-{s}{h}",
    "{d}{h}{m:02}'{s:02}''",
    "{d:02}{m:02}{s:02}{h}",
    "{d}º{m}'{s},0\" {h}",
    "{d}.{m:02}.{s:02}{h}",
    "{h}{d} {minutes:.6f}",
    "{degrees:.8f}° {h}",
    "{sign}{degrees:.8f}°",
    "{degrees:.8f}{sign}",
]


@given(st.integers(0, 89), st.integers(0, 59), st.integers(0, 59), st.sampled_from("NSEW"))
def test_every_notation_of_degrees_gives_the_same(d, m, s, h):
    size, sign = d + m / 60 + s / 3600, "-" if h in "SW" else ""
    parts = {"d": d, "m": m, "s": s, "h": h, "sign": sign, "minutes": m + s / 60, "degrees": size}
    read = to_angles(pl.Series([notation.format(**parts) for notation in NOTATIONS]))
    assert read.to_list() == pytest.approx([-size if sign else size] * len(NOTATIONS), abs=1e-6)


def test_impossible_or_doubtful_degrees_are_not_read():
    assert to_angles(pl.Series(["5°61'00\"N", "-5°10'N", "3°42'O", "5.5 30 N", "N"])).count() == 0


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"lat": ["1°17'15\"S", "1°09'45\"S"], "lon": ["36°48'45\"E", "36°56'15\"E"]}, {}),
        ({"Tower Lat": TOWERS["lat"], "Tower Long": TOWERS["lon"], "azimuth": [10, 130]}, {}),
        ({"lat": -TOWERS["lat"], "lat_dir": ["S", "S"], "lon": TOWERS["lon"]}, {}),
        (
            {
                "lat_deg": [-1, -1],
                "lat_min": [17, 9],
                "lat_sec": [15, 45],
                "lon_deg": [36, 36],
                "lon_min": [48.75, 56.25],
            },
            {},
        ),
        ({"lng_lat": [f"{at[1]} {at[0]}" for at in (HOME, WORK)]}, {}),
        ({"leveys": TOWERS["lat"], "pituus": TOWERS["lon"]}, {"lat": "leveys", "lon": "pituus"}),
        ({"a": TOWERS["lat"], "b": TOWERS["lon"]}, {"tower_lat": "a", "tower_lon": "b"}),
    ],
)
def test_positions_go_by_many_names(columns, options):
    assert (
        stays_in(by_cell(), towers=pl.DataFrame({"cell": ["41", "52"], **columns}), **options)
        == STAYS
    )


def test_the_letter_o_is_west_with_a_warning():
    result = epiroam.find_stays(
        by_cell(), towers=TOWERS.with_columns(lon=pl.format("{}° O", "lon"))
    )
    assert result.table["lon"].to_list() == [-HOME[1], -WORK[1]]
    assert warning(result, "read as west")


def test_a_cell_surveyed_twice_is_one_but_not_if_far_apart():
    def twice(degrees):
        return pl.concat([TOWERS, TOWERS[:1].with_columns(pl.col("lat") + degrees)])

    assert stays_in(by_cell(), towers=twice(2e-5)) == STAYS
    assert "within 3 m" in warning(
        epiroam.find_stays(by_cell(), towers=twice(2e-5)), "more than once"
    )
    assert "two places" in refusal(stays_in, by_cell(), towers=twice(0.01)).cause


def test_dates_of_service_are_recognised_or_named():
    def moved(first, last):
        dates = {
            first: ["2020-01-01", "2023-01-01", "2020-01-01"],
            last: [None, None, "2022-12-31"],
        }
        return pl.concat([TOWERS, TOWERS[1:].with_columns(lat=-1.0)]).hstack(pl.DataFrame(dates))

    assert stays_in(by_cell(), towers=moved("eff_start_dt", "EFFECTIVE_DATE_END")) == STAYS
    assert "tower_from" in refusal(stays_in, by_cell(), towers=moved("alku", "loppu")).remedy
    assert (
        stays_in(by_cell(), towers=moved("alku", "loppu"), tower_from="alku", tower_until="loppu")
        == STAYS
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (("41.0", "52.0"), ("41", "52")),
        (("41", "52"), ("00041", "00052")),
        (("0x29", "0X34"), ("41.00", "52.00")),
        (("639_02_0041", "639_02_0052"), ("639-2-41", "639-2-52")),
        (("ab41", "ab52"), ("AB41", "AB52")),
    ],
)
def test_ids_match_however_their_numbers_are_written(ours, theirs):
    towers = TOWERS.with_columns(cell=pl.Series(theirs))
    assert stays_in(by_cell(*ours), towers=towers) == STAYS


def test_ids_that_differ_only_in_zeros_stay_apart_if_the_towers_have_both():
    towers = TOWERS.with_columns(cell=pl.Series(["07", "7"]))
    assert stays_in(by_cell("07", "7"), towers=towers) == STAYS
    assert epiroam.find_stays(by_cell("007", "7"), towers=towers).rows_dropped == {
        "unmatched_cell": 2
    }
    rounded_away = plainly_written(pl.Series(["6.3902E+14", "1.2345e4", "639-02-1.0"]))
    assert rounded_away.to_list()[1:] == ["12345", "639-2-1"]
    assert not rounded_away[0].isdecimal()


def test_hexadecimal_ids_are_asked_about():
    error = refusal(stays_in, by_cell("29", "34"), towers=TOWERS)
    assert stays_in(by_cell("29", "34"), towers=TOWERS, **advice(error.cause)) == STAYS


IN_AREAS = by_cell().with_columns(LAC=pl.Series([7, 7, 7, 8]))


@pytest.mark.parametrize("called", ["lac", "area", "tac"])
def test_the_whole_key_is_joined(called):
    towers = TOWERS.with_columns(pl.Series(called, [7, 8]), mcc=639)
    result = epiroam.find_stays(IN_AREAS.with_columns(mcc=234), towers=towers)
    assert (result.rows_kept, result.rows_dropped) == (3, {"unmatched_cell": 1})


def test_half_a_key_is_never_used_without_a_word():
    towers = TOWERS.with_columns(lac=pl.Series([7, 8]))
    half = epiroam.find_stays(IN_AREAS, towers=towers, cell="cell")
    assert (
        epiroam.find_stays(IN_AREAS, towers=towers, **advice(warning(half, "LAC"))).rows_kept == 3
    )
    assert warning(epiroam.find_stays(IN_AREAS, towers=TOWERS), "several values")
    renumbered = towers.with_columns(lac=pl.col("lac") + 100)
    assert "number is enough" in refusal(stays_in, IN_AREAS, towers=renumbered).remedy
    assert stays_in(IN_AREAS, towers=renumbered, cell="cell") == STAYS


def test_check_finds_the_key_of_towers_that_share_a_number(write):
    towers = write("t.csv", TOWERS.with_columns(cell=41, area=pl.Series([7, 8])).write_csv())
    assert epiroam.check_file(towers).table["cell"].to_list() == ["7-41", "8-41"]


def test_a_key_may_be_joined_on_one_side_only():
    towers = TOWERS.with_columns(mcc=639, mnc=2, lac=7)
    assert stays_in(by_cell("639-02-7-41", "639-02-7-52"), towers=towers) == STAYS


def test_a_cell_on_another_site_is_pointed_out():
    records = by_cell().with_columns(site_id=pl.Series([1, 1, 1, 2]))
    towers = TOWERS.with_columns(site_id=pl.Series([1, 2]))
    told = warning(epiroam.find_stays(records, towers=towers), "site_id")
    assert epiroam.find_stays(records, towers=towers, **advice(told)).rows_kept == 3


def test_a_private_release_asks_for_the_whole_key():
    files = {"zones": ZONES, "towers": TOWERS.with_columns(lac=pl.Series([9, 7]))}
    records = IN_AREAS.with_columns(LAC=pl.Series([9, 9, 8, 8]))
    assert moves(released(records, **files, **advice(refusal(released, records, **files)))) == []


def test_init_tells_towers_from_zones_and_joins_their_ids(write, tmp_path):
    write("calls.csv", by_cell().with_columns(lac_id=7).write_csv())
    write("base_stations.csv", TOWERS.select("lat", "lon", key="7_" + pl.col("cell")).write_csv())
    write("areas.csv", ZONES.write_csv())
    project = epiroam.write_project(tmp_path, tower_id="key").read_text()
    assert 'zones = "areas.csv"\ntowers = "base_stations.csv"' in project
    result = measured(tmp_path / "calls.csv", zones=ZONES, towers=tmp_path / "base_stations.csv")
    assert moves(result) == [("Kilima", "Mto", 1)]


def test_both_coordinates_may_share_a_column():
    def paired(name, spelling):
        return day().select("user", "time", pl.format(spelling, "lat", "lon").alias(name))

    assert stays_in(paired("Position (lat/long)", "{}/{}")) == STAYS
    unnamed = paired("coordinates", "({}, {})")
    assert stays_in(unnamed, **advice(refusal(stays_in, unnamed))) == STAYS
    assert stays_in(paired("p", "{};{}"), lat="p", lon="p", axis_order="lat-lon") == STAYS
