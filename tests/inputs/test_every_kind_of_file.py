"""Each kind of table, in each form in which people save one; and files past the limits."""

import contextlib
import datetime as dt
import gzip
import sys
import zipfile

import made_up
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from processes import finish, start
from town import prepared, town

import epiroam
from epiroam import InputError
from epiroam.core.results import Messages
from epiroam.inputs.flows.reading import read_flows
from epiroam.inputs.geo.tower_table import open_towers
from epiroam.inputs.geo.towers import id_columns, read_towers
from epiroam.inputs.geo.zones import read_zones
from epiroam.inputs.parsing import times
from epiroam.inputs.settings import (
    CountSettings,
    CovariateSettings,
    FlowSettings,
    RegionalSettings,
    TableSettings,
    TowerSettings,
    ZoneSettings,
)
from epiroam.inputs.timeseries.cases.counts import read_counts, read_one_series
from epiroam.inputs.timeseries.drivers.covariates import read_covariates
from epiroam.project.config import read_project

NAMES, PLAIN = ["007", "NA", "Sant Julià"], TableSettings()
DATES = [dt.date(2020, 3, day) for day in (12, 13, 14)]
PLACES = {"lat": [42.5012, 42.5534, 42.4611], "lon": [1.5212, 1.5834, 1.4911]}
ZONES = pl.DataFrame({"zone": NAMES, **PLACES, "population": [12_500, 3400, 920]})


def towers_in(source):
    opened = open_towers(source, TowerSettings(), PLAIN, Messages())
    columns = id_columns(opened.table, None, "cell", None)
    return read_towers(opened, columns, TowerSettings(), Messages()).spells.rows()


def zones_in(source):
    zones = read_zones(source, ZoneSettings(), PLAIN, Messages())
    return zones.ids, zones.lat.tolist()


def population_from(source):
    changes = {"population": {"people": 300, "microdata": source}, "first_cases": 1}
    return prepared(town(changes=changes)).region.population.people.tolist()


KINDS = {
    "records": (
        pl.DataFrame(
            {
                "user": NAMES * 2,
                "time": [dt.datetime(2020, 3, 13, hour, 30) for hour in range(8, 14)],
                **{k: v * 2 for k, v in PLACES.items()},
            }
        ),
        lambda source: epiroam.find_stays(source).table.rows(),
    ),
    "towers": (
        pl.DataFrame({"cell": NAMES, **PLACES}),
        towers_in,
    ),
    "zones": (ZONES, zones_in),
    "counts": (
        pl.DataFrame({"date": DATES, "new_cases": [1250, 980, 1010]}),
        lambda source: read_one_series(source, CountSettings(), PLAIN, Messages()).table.rows(),
    ),
    "regional counts": (
        pl.DataFrame(
            {"region": sorted(NAMES * 3), "date": DATES * 3, "new_cases": [1250, 980, 1010] * 3}
        ),
        lambda source: read_counts(source, RegionalSettings(), PLAIN, Messages()).table.rows(),
    ),
    "covariates": (
        pl.DataFrame({"date": DATES, "mobility": [101.25, 87.5, 1064.75]}),
        lambda source: [
            t.rows()
            for t in read_covariates(
                source, CovariateSettings(), PLAIN, None, Messages()
            ).series.values()
        ],
    ),
    "flows": (
        pl.DataFrame(
            {"origin": NAMES, "destination": NAMES[1:] + NAMES[:1], "people": [1250, 40, 17]}
        ),
        lambda source: read_flows(
            source,
            read_zones(ZONES, ZoneSettings(), PLAIN, Messages()),
            FlowSettings(),
            PLAIN,
            Messages(),
        )[""].table.rows(),
    ),
    "microdata": (
        pl.DataFrame(
            {
                "household": NAMES,
                "weight": [1250.5, 980.25, 310.75],
                "age": [30, 45, 70],
                "activity": ["working", "working", "retired"],
            }
        ),
        population_from,
    ),
}


def grouped_digits(table):
    numbers = table.select(pl.selectors.numeric()).columns
    return table.with_columns(
        pl.Series(name, [f"{value:,}" for value in table[name]]) for name in numbers
    ).write_csv()


def saved(write_to):
    def save(table, path):
        write_to(table, path)
        return path.read_bytes()

    return save


FORMS = {
    "tabs": lambda t, _: t.write_csv(separator="\t").encode(),
    "bars and old line ends": lambda t, _: t.write_csv(
        separator="|", line_terminator="\r"
    ).encode(),
    "decimal commas, day first": lambda t, _: t.write_csv(
        separator=";", decimal_comma=True, date_format="%d.%m.%Y", datetime_format="%d.%m.%Y %H:%M"
    ).encode(),
    "month first": lambda t, _: t.write_csv(
        date_format="%m/%d/%y", datetime_format="%m/%d/%Y %I:%M %p"
    ).encode(),
    "thousands": lambda t, _: grouped_digits(t).encode(),
    "mark and CRLF": lambda t, _: t.write_csv(line_terminator="\r\n").encode("utf-8-sig"),
    "UTF-16": lambda t, _: t.write_csv(separator="\t").encode("utf-16"),
    "code page": lambda t, _: t.write_csv().encode("cp1252"),
    "titles and blanks": lambda t, _: (
        "Export of Monday\n\n" + t.write_csv().replace("\n", "\n\n")
    ).encode(),
    "padded capitals": lambda t, _: t.rename(lambda name: f" {name.upper()} ").write_csv().encode(),
    "gzip": lambda t, _: gzip.compress(t.write_csv().encode()),
    "zstd": lambda t, _: pa.compress(t.write_csv().encode(), "zstd", asbytes=True),
    "JSON Lines": lambda t, _: t.write_ndjson().encode(),
    "Parquet": saved(pl.DataFrame.write_parquet),
    "workbook": saved(pl.DataFrame.write_excel),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_form_of_a_table_reads_as_the_clean_one(kind, tmp_path):
    table, read = KINDS[kind]
    clean = read(table)
    assert len(clean) > 0
    for name, form in FORMS.items():
        (path := tmp_path / f"{name}.dat").write_bytes(form(table, tmp_path / "made.xlsx"))
        if (kind, name) == ("flows", "thousands"):  # a mean flow could well be 1.250
            with pytest.raises(InputError, match="--decimal=point"):
                read(path)
        else:
            assert read(path) == clean, name
    (tmp_path / "parts").mkdir()
    for k, part in enumerate([table[:2], table[2:]]):
        part.write_csv(tmp_path / f"parts/{k}.csv")
    assert read(tmp_path / "parts") == read(tmp_path / "parts/*.csv") == clean


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_project_file_is_read_however_it_was_saved(write, encoding, line_end):
    write("data/cases.csv", "date,cases\n")
    text = "title = 'Sant Julià'\n\n[forecast]\ncounts = 'data\\cases.csv'\n"
    assert (
        read_project(write("p.toml", text.replace("\n", line_end).encode(encoding))).title
        == "Sant Julià"
    )


@pytest.mark.slow
@settings(max_examples=250)
@given(
    st.sampled_from(sorted(KINDS)),
    st.lists(
        st.tuples(
            st.integers(0, 400),
            st.integers(0, 12),
            st.sampled_from(
                [
                    b"",
                    b",",
                    b'"',
                    b"\n",
                    b"-",
                    b"1e999",
                    b"\xff",
                    b"\0",
                    b"9" * 30,
                    b";",
                    b"nan",
                    b" ",
                ]
            ),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_a_mangled_table_is_read_or_refused_but_never_crashes(write, kind, edits):
    table, read = KINDS[kind]
    content = table.write_csv().encode()
    for place, length, new in edits:
        content = content[: place % len(content)] + new + content[place % len(content) + length :]
    with contextlib.suppress(InputError):
        assert read(write("mangled.csv", content)) is not None


@pytest.mark.slow
@settings(max_examples=200)
@given(
    st.lists(st.text("0123456789 /.:-+TZ,JanFebPM", max_size=26), min_size=1, max_size=4),
    st.sampled_from(["dmy", "mdy", "ymd"]),
)
def test_a_time_is_read_the_same_whatever_stands_beside_it(cells, order):
    known = pl.Series(["2020-03-13 10:00:00"] * 6)
    spelling = times.detect_time_format(known, order)
    together = times.parse_times(pl.concat([known, pl.Series(cells)]), spelling)[6:]
    assert together.rows() == [
        times.parse_times(pl.Series([cell]), spelling).row(0) for cell in cells
    ]


def test_formulas_and_markup_in_names_stay_text_from_stage_to_stage(command, tmp_path):
    names = {"007": "=1+1", "NA": "</script>", "triangle": "@SUM(A1)"}
    made_up.zone_table().with_columns(pl.col("zone").replace(names), population=9000).write_csv(
        zones := tmp_path / "z.csv"
    )
    made_up.records(1, people=300).write_csv(tmp_path / "r.csv")
    assert command("measure", tmp_path / "r.csv", "--zones", zones, "--out", tmp_path / "a")[0] == 0
    assert (
        command(
            "spread",
            tmp_path / "a/flows.csv",
            "--zones",
            zones,
            "--r0",
            3,
            "--start",
            "=1+1",
            "--runs",
            2,
            "--out",
            tmp_path / "b",
        )[0]
        == 0
    )
    for path in [*tmp_path.glob("a/*.csv"), *tmp_path.glob("b/*.csv")]:
        assert not [
            cell
            for cell in path.read_text("utf-8").replace("\n", ",").split(",")
            if cell[:1] in ("=", "@")
        ]
    assert pl.read_csv(tmp_path / "b/arrivals.csv")["zone"][:2].to_list() == ["'=1+1", "</script>"]


def test_both_parties_of_a_call_are_records(write):
    calls = write(
        "calls.csv",
        "caller_id,recipient_id,timestamp,caller_antenna,recipient_antenna\n01,02,2020-01-01 "
        "10:00,a,b\n01,02,2020-01-01 11:00,a,b\n01,abroad,2020-01-01 12:00,a,\n",
    )
    stays = epiroam.find_stays(
        calls, towers=pl.DataFrame({"antenna_id": ["a", "b"], "lat": [6.1, 7.2], "lon": 1.2})
    )
    assert stays.table["user", "lat", "records"].rows() == [("01", 6.1, 3), ("02", 7.2, 2)]
    assert (stays.rows_read, stays.rows_kept) == (5, 5)


def test_geolife_is_in_utc_and_named_by_its_folders(write, tmp_path):
    head = (
        "Geolife trajectory\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My "
        "Track,0,0,2,8421376\n0\n"
    )
    rows = "".join(f"39.9,116.3,0,492,39744.1,2008-10-23,02:{minute}:04\r\n" for minute in (10, 40))
    for person in ("000", "001"):
        write(f"Data/{person}/Trajectory/20081023.plt", head + rows)
    stays = epiroam.find_stays(
        tmp_path / "Data", user_from="folder", timezone="Asia/Shanghai"
    ).table
    assert stays.select("user", pl.col("start").dt.hour()).rows() == [("000", 10), ("001", 10)]


def test_an_error_does_not_name_a_file_that_is_named_after_a_subscriber(write, tmp_path):
    write("in/secret1.csv", "time,lat,lon\n2020-01-01 10:00,41,2\n")
    write("in/secret2.csv", gzip.compress(b"time,lat,lon\n" * 99)[:-9])
    with pytest.raises(InputError, match=r"^file 2 of 2: The file is cut short"):
        epiroam.find_stays(tmp_path / "in", user_from="file")


def test_every_published_sample_is_understood_or_names_what_it_needs(data):
    needs = {
        "bandicoot_ego.csv.gz": ({"user_from": "file"}, "user_from"),
        "nomad_pings_mercator_epoch.parquet": ({"crs": "EPSG:3857"}, "crs"),
        "opencellid_cell_towers.csv.gz": ({"tower_id": "radio+mcc+net+area+cell"}, "tower_id"),
    }
    kinds = {}
    for path in sorted((data / "records/layouts").iterdir()):
        try:
            kinds[path.name] = epiroam.check_file(path).kind
        except InputError as error:
            if "mobiledata" in path.name:
                assert "as a place" in error.cause  # noqa: PT017
                continue
            options, key = needs[path.name]
            assert key in error.remedy  # noqa: PT017
            kinds[path.name] = epiroam.check_file(path, **options).kind
    for name, kind in kinds.items():
        expected = (
            "zones"
            if "geojson" in name
            else "towers"
            if any(word in name for word in ("cells", "antennas", "towers"))
            else "records"
        )
        assert kind == expected, name
    assert len(kinds) == 11


def oversized(folder):
    def packed(name, head, block, count):
        (folder / name).write_bytes(gzip.compress(head) + gzip.compress(block) * count)

    packed("line.csv.gz", b"date,cases\n", b"7" * 10**7, 300)
    packed("list.json.gz", b'[{"a": 1}', b',{"a": 1}' * 10**6, 300)
    packed(
        "rows.csv.gz",
        b"date,cases" + b",x" * 98 + b"\n",
        (b"2020-01-01,1" + b",1" * 98 + b"\n") * 10**5,
        900,
    )
    (folder / "columns.csv").write_text(("a," * 30_000 + "\n") * 3)
    (folder / "span.csv").write_text("date,new_cases\n2020-01-01,1\n2020-01-02,1\n2099-01-01,1\n")
    pl.DataFrame({"zone": range(200_001), "lat": 1.5, "lon": 2.5}).write_csv(folder / "zones.csv")
    with zipfile.ZipFile(folder / "book.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("[Content_Types].xml", "")
        with book.open("sheet.xml", "w") as sheet:
            for _ in range(110):
                sheet.write(bytes(10**7))
    return {
        "line.csv.gz": "longer than",
        "list.json.gz": "larger than 256 MB",
        "rows.csv.gz": "Keep only the rows",
        "columns.csv": "20,000 columns",
        "span.csv": "more than 20,000 days",
        "zones.csv": "1 to 200,000 zones",
        "book.xlsx": "unpacks to more than",
    }


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it sets Linux's process limits")
def test_input_past_the_limits_is_refused_under_a_memory_cap(tmp_path):
    expected = oversized(tmp_path)
    cap = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)"
    status, said, megabytes = finish(
        start("check", *(tmp_path / name for name in expected), first=cap)
    )
    assert (status, megabytes < 1500) == (2, True), said
    for message, error in zip(expected.values(), said.split("Error: ")[1:], strict=True):
        assert message in error
