"""Records as warehouses and phones export them: packed, partitioned, or in a lake."""

import bz2
import gc
import gzip
import io
import json
import lzma
import tarfile
import zipfile

import polars as pl
import pytest
from exports import STAYS, ZONES, advice, day, moves, refusal, released, stays_in
from pyarrow import orc

import epiroam

pytestmark = pytest.mark.slow

TEXT = day().write_csv().encode()


def parquet(frame):
    frame.write_parquet(stream := io.BytesIO())
    return stream.getvalue()


def as_orc(frame):
    orc.write_table(frame.to_arrow(compat_level=pl.CompatLevel.oldest()), stream := io.BytesIO())
    return stream.getvalue()


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def tarred(files, mode="w:gz"):
    with tarfile.open(fileobj=(stream := io.BytesIO()), mode=mode) as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return stream.getvalue()


HALVES = {f"cdr/{k}.csv": day()[k : k + 2].write_csv().encode() for k in (0, 2)}
PACKED = {
    "r.csv.bz2": bz2.compress(TEXT),
    "r.csv.xz": lzma.compress(TEXT),
    "r.csv.zip": zipped({"r.csv": TEXT}),
    "r.zip": zipped(HALVES | {"README.txt": b"Made up.", "__MACOSX/cdr/._0.csv": b"\0\5"}),
    "r.tgz": tarred(HALVES),
    "r.tar": tarred({"r.csv.gz": gzip.compress(TEXT)}, "w"),
    "r.tar.xz": tarred({"inner.zip": zipped({"r.parquet": parquet(day())})}, "w:xz"),
    "r.parquet.gz": gzip.compress(parquet(day())),
    "r.orc": as_orc(day()),
    "000000_0": TEXT.replace(b",", b"\x01"),
}


@pytest.mark.parametrize("name", PACKED)
def test_any_packing_gives_the_same(name, write):
    path = write(f"in/{name}", PACKED[name])
    assert stays_in(path) == stays_in(path.parent) == STAYS


@pytest.mark.parametrize("name", ["r.tgz", "r.orc", "000000_0"])
def test_a_private_release_reads_them_too(name, write):
    assert moves(released(write(name, PACKED[name]), zones=ZONES)) == [("Kilima", "Mto", 1)]


def test_other_tables_gain_the_formats(write):
    counts = {f"{k}.csv": f"date,cases\n2023-05-0{k},{4 - k}\n".encode() for k in (1, 2, 3)}
    assert epiroam.check_file(write("c.tgz", tarred(counts))).table["count"].sum() == 6


@pytest.mark.parametrize("name", ["r.csv.bz2", "r.csv.xz", "r.csv.zip", "r.zip", "r.tgz", "r.orc"])
def test_a_packing_that_was_cut_short_is_refused(name, write):
    assert "cut short" in refusal(stays_in, write(name, PACKED[name][:-12])).cause


def test_an_archive_is_unpacked_only_in_scratch_and_for_the_run(write, tmp_path):
    archive = write(
        "in/r.zip", zipped({"../../0.csv": HALVES["cdr/0.csv"], "/2.csv": HALVES["cdr/2.csv"]})
    )
    assert stays_in(archive, scratch=tmp_path / "scratch") == STAYS
    gc.collect()
    assert {path.name for path in tmp_path.rglob("*")} == {"in", "r.zip", "scratch"}


def test_no_message_names_a_subscriber_in_an_archive(write):
    files = {"254711000111.csv": b"time,lat\n2023-05-17 02:00,1.5\n"}
    assert "2547" not in str(refusal(stays_in, write("r.tgz", tarred(files)), user_from="file"))


@pytest.mark.parametrize(
    "folders", ["dt=2023-05-{}", "year=2023/month=5/day={}", "event_date=202305{}/switch=a"]
)
def test_folder_keys_are_columns(folders, write, tmp_path):
    for date in (17, 18):
        write(
            f"in/{folders.format(date)}/p.parquet",
            parquet(day().with_columns(pl.col("time").str.slice(11))),
        )
    stays = epiroam.find_stays(tmp_path / "in", timezone="UTC").table
    assert stays["start"].dt.strftime("%d %H").to_list() == ["17 02", "17 10", "18 02", "18 10"]
    assert moves(released(tmp_path / "in", zones=ZONES)) == [("Kilima", "Mto", 1)]


def test_folder_keys_select_rows_and_never_replace_whole_times(write, tmp_path):
    epochs = day().select(
        "user", "lat", "lon", begin_time=pl.col("time").str.to_datetime().dt.epoch("s")
    )
    write("in/date=2023-05-17/hour=0/kind=sms/p.parquet", parquet(epochs))
    write(
        "in/date=2023-05-17/hour=0/kind=test/p.parquet",
        parquet(epochs.with_columns(user=pl.lit("x"))),
    )
    assert stays_in(tmp_path / "in", timezone="UTC", where="kind=sms") == STAYS


def commit(write, version, *actions):
    write(f"lake/_delta_log/{version:020}.json", "\n".join(map(json.dumps, actions)))


@pytest.fixture
def lake(write, tmp_path):
    write("lake/old one.parquet", parquet(pl.concat([day(), day("forgotten")])))
    write("lake/new.parquet", parquet(day()))
    commit(write, 0, {"add": {"path": "old%20one.parquet"}})
    commit(write, 1, {"remove": {"path": "old%20one.parquet"}}, {"add": {"path": "new.parquet"}})
    return tmp_path / "lake"


def test_rows_deleted_from_a_delta_table_stay_deleted(lake):
    assert stays_in(lake) == stays_in(lake / "*.parquet") == STAYS
    assert "deleted" in refusal(stays_in, lake / "old one.parquet").cause


def test_a_delta_log_begins_at_its_checkpoint(lake, write):
    (lake / "_delta_log" / f"{0:020}.json").unlink()
    assert "incomplete" in refusal(stays_in, lake).cause
    state = pl.DataFrame({"add": [{"path": "old%20one.parquet"}, None]})
    write(f"lake/_delta_log/{0:020}.checkpoint.parquet", parquet(state))
    assert stays_in(lake) == STAYS
    commit(write, 2, {"add": {"path": "lost.parquet"}})
    assert "lacks 1 file" in refusal(stays_in, lake).cause


def test_deletions_that_are_not_followed_stop_the_run(lake, write, tmp_path):
    commit(write, 2, {"add": {"path": "new.parquet", "deletionVector": {"pathOrInlineDv": "x"}}})
    assert "deletion vectors" in refusal(stays_in, lake).cause
    for kind, marker, data in [
        ("Iceberg", "metadata/v2.metadata.json", "data/p.parquet"),
        ("Hudi", ".hoodie/hoodie.properties", "2023/p.parquet"),
        ("Hive", "_marker", "delta_0000001_0000001_0000/bucket_00000"),
    ]:
        write(f"{kind}/{marker}", "{}")
        write(f"{kind}/{data}", parquet(day()))
        assert kind in refusal(stays_in, tmp_path / kind).cause


def test_gpx_and_googles_records_are_read(write):
    rows = day().with_columns(pl.col("time").str.replace(" ", "T") + "Z").rows()
    points = "".join(f'<trkpt lat="{y}" lon="{x}"><time>{t}</time></trkpt>' for _, t, y, x in rows)
    gpx = f'<gpx xmlns="g"><wpt lat="9" lon="9"/><trk><trkseg>{points}</trkseg></trk></gpx>'
    places = [
        {"latitudeE7": round(y * 1e7), "longitudeE7": round(x * 1e7), "timestamp": t}
        for _, t, y, x in rows
    ]
    for path in (write("a.gpx", gpx), write("a.json", json.dumps({"locations": places}, indent=1))):
        assert stays_in(path, timezone="UTC", **advice(refusal(stays_in, path))) == STAYS
    assert "Google Timeline" in refusal(stays_in, write("b.json", '{"semanticSegments": []}')).cause


def test_hexagons_are_named_with_a_way_forward():
    cells = ["887a6e42c5fffff"] * 2 + ["887a6e5531fffff"] * 2
    records = day().select("user", "time", place=pl.Series(cells))
    error = refusal(stays_in, records)
    centres = day().select("lat", "lon", cell=pl.Series(cells)).unique()
    assert "H3" in error.cause
    assert stays_in(records, towers=centres, **advice(error)) == STAYS


def test_slots_on_a_grid_are_named_with_a_way_forward():
    records = pl.DataFrame({"uid": 3, "d": 0, "t": [4, 12, 20, 30], "x": [8, 8, 9, 9], "y": 5})
    error = refusal(stays_in, records)
    assert "time slots" in error.cause
    centres = day().select("lat", "lon").hstack(records["x", "y"]).unique()
    timed = records.with_columns(day()["time"])
    assert stays_in(timed, towers=centres, **advice(error)) == STAYS


def test_init_names_a_partitioned_table_by_a_pattern(write, tmp_path):
    for date in range(10, 17):
        write(f"cdr/dt=2023-05-{date}/p.parquet", parquet(day(date=f"2023-05-{date}")))
    write("zones.csv", ZONES.write_csv())
    assert (
        '\n[measure]\nrecords = "cdr/dt=*/p.parquet"' in epiroam.write_project(tmp_path).read_text()
    )
