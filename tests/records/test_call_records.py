"""The indicators for sparse records, against a plain twin, SQL, worked cases and a known truth."""

import datetime as dt
from collections import Counter

import duckdb
import made_up
import polars as pl
import pytest
import shapely
from call_records_twin import NightTwin, Twin
from polars.testing import assert_frame_equal

import epiroam
from epiroam.records.indicators import aggregate
from epiroam.synthetic.call_records import Flight, islanders, thinned

ZONES = made_up.zone_table().with_columns(population=pl.Series([4000, 900, 2500, 700]))
ROW = made_up.zone_table(made_up.ROW_OF_ZONES)
SPARSE = {"home_rule": "last_location", "presence_from": "records"}
BASELINE = dt.date(2021, 3, 18), dt.date(2021, 4, 4)
QUICK_FIT = {"models": "radiation", "folds": 0}
PAIR = "date", "method", "origin", "destination"
EVERYTHING = {"baseline": BASELINE, "hourly": True, "distances": True, "weighted": True}


def measure(frame, zones=ZONES, **options):
    return epiroam.measure_mobility(frame, zones=zones, **{"min_people": 1} | options)


def keyed(table, *columns, zeros=False):
    rows = table.select(*columns).drop_nulls().rows()
    return {row[:-1]: row[-1] for row in rows if row[-1] or zeros}


def calls(**people):
    """One record for each stop."""
    return made_up.visits(**people).gather_every(2)


@pytest.fixture(scope="module")
def frame():
    """It runs into May, over a change of the clocks and an outage."""
    return made_up.records(3, people=40, days=48, silent=(12, 13, 30), most=60)


@pytest.mark.parametrize(
    ("homes", "more"),
    [
        ({"timezone": "Europe/Madrid", "home_period": "week"}, {"pool": "week", "link_days": 2}),
        ({"timezone": "Asia/Kathmandu", "min_nights": 2}, {"diagonal": True}),
        pytest.param(
            {}, {"pool": "all", "active_days": 2, "active_weeks": 2}, marks=pytest.mark.slow
        ),
        pytest.param(
            {"timezone": "America/St_Johns"},
            {"pool": "month", "diagonal": True},
            marks=pytest.mark.slow,
        ),
    ],
    ids=str,
)
def test_every_indicator_equals_the_plain_twin(frame, homes, more):
    result = measure(frame, across_days=True, resident_days=6, **SPARSE | EVERYTHING | homes | more)
    twin, unit = Twin(frame, made_up.ZONES, **homes), homes.get("home_period", "month")
    if "active_days" in more:
        twin.keep_active(2, 2)
        assert 5 < result.quality["active"] == len(twin.tracks) < 35
    assert_same_homes(result, twin, unit)
    assert_same_relocations(result, twin, unit)
    assert_same_flows(result, twin, more)
    assert keyed(result.presence, "date", "present") == {
        (d,): n for d, n in twin.present(6).items()
    }
    hours = twin.seen(lambda time: (time.date(), time.hour))
    assert keyed(result.zone_hours, "date", "hour", "zone", "people") == hours
    km = keyed(result.distances, "date", "zone", "mean_km", zeros=True)
    assert km == pytest.approx(twin.mean_km(more.get("link_days", 7)), abs=1e-5)
    shares = keyed(result.active_shares, "date", "zone", "active_share", zeros=True)
    assert shares == pytest.approx(twin.active_shares(*BASELINE))
    changes = keyed(result.zone_changes, "date", "zone", "change_percent", zeros=True)
    assert changes == pytest.approx(twin.changes(twin.seen(lambda t: (t.date(),)), *BASELINE))
    assert min(map(len, [hours, km, shares, changes])) > 40


@pytest.mark.parametrize(
    ("homes", "night", "rule"),
    [
        ({"timezone": "Europe/Madrid"}, (0, 6), "daily"),
        pytest.param({"min_nights": 2}, (21, 7), "sliding", marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_weekly_and_baseline_homes_by_nights_equal_the_plain_twin(frame, homes, night, rule):
    options = {"home_rule": "nights", "night_start": night[0], "night_end": night[1], "rule": rule}
    homes = homes | {"home_period": "week"}
    result = measure(frame, resident_days=6, **SPARSE | EVERYTHING | options | homes)
    twin = NightTwin(frame, made_up.ZONES, night, rule, **homes)
    housed = {key: n for key, n in twin.home_counts().items() if key[1]}
    assert keyed(result.homes, "week", "zone", "people") == housed
    assert_same_relocations(result, twin, "week")
    shares = keyed(result.active_shares, "date", "zone", "active_share", zeros=True)
    assert shares == pytest.approx(twin.active_shares(*BASELINE))


def assert_same_homes(result, twin, unit):
    counts = twin.home_counts()
    assert keyed(result.homes, unit, "zone", "people") == {k: n for k, n in counts.items() if k[1]}
    without = {row["period"]: row["without_home"] for row in result.quality["homes"]}
    expected = {str(period): n for (period, zone), n in counts.items() if not zone}
    assert {period: n for period, n in without.items() if n} == expected != {}


def assert_same_relocations(result, twin, unit):
    counts = twin.relocations(*BASELINE)
    moves = {key: n for key, n in counts.items() if key[1] != key[2]}
    assert keyed(result.relocations, unit, "origin", "destination", "people") == moves != {}
    for column, end, pairs in [("left", 1, moves), ("arrived", 2, moves), ("followed", 1, counts)]:
        totals = Counter((key[0], key[end]) for key in Counter(pairs).elements())
        assert keyed(result.displacement, unit, "zone", column) == totals
    clear = {key: n for key, n in twin.relocations(*BASELINE, clear=True).items() if key in moves}
    assert keyed(result.relocations, unit, "origin", "destination", "clear") == clear != {}
    for column, end in [("clearly_left", 1), ("clearly_arrived", 2)]:
        totals = Counter((key[0], key[end]) for key in Counter(clear).elements())
        assert keyed(result.displacement, unit, "zone", column) == totals
    residents = list(twin.relocations(*BASELINE, resident_days=6, clear=True).elements())
    followed, population = (
        Counter(key[:2] for key in residents),
        dict(ZONES["zone", "population"].rows()),
    )
    people = Counter()
    for key in residents:
        people[key] += (key[1] != key[2]) * population[key[1]] / followed[key[:2]]
    weighted = keyed(result.relocations, unit, "origin", "destination", "weighted")
    assert weighted == pytest.approx(dict(+people), abs=0.5)


def assert_same_flows(result, twin, more):
    table, pool = result.home_weights, more.get("pool")
    weights = {zone: people / n for zone, people, n, _ in table.rows() if n}
    overall = (
        table.filter(pl.col("subscribers") > 0)["population"].sum() / table["subscribers"].sum()
    )
    journeys = twin.journeys(more.get("link_days", 7), more.get("diagonal", False))
    expected = twin.flows(journeys, pool, lambda home: weights.get(home, overall))
    for k, column in enumerate(["distinct" if pool else "people", "people", "weighted"]):
        wanted = {key: figures[k] for key, figures in expected.items()}
        assert keyed(result.flows, *PAIR, column) == pytest.approx(wanted, rel=1e-5, abs=1e-3)
    if pool:
        seen = twin.seen(lambda time: (twin.pool_start(time.date(), pool),))
        assert keyed(result.zone_periods, "date", "zone", "people") == seen
    else:
        changes = twin.changes(Counter(journey[2:] for journey in journeys), *BASELINE)
        found = keyed(result.flow_changes, *PAIR, "change_percent", zeros=True)
        assert found == pytest.approx(changes)
        assert len(found) > 40


SQL = """
create table seen as select distinct "user", time, time::date as day, zone from located;
create table ends as select "user", day, arg_max(zone, time) as zone from seen group by all;
create macro homes(first_day, last_day) as table
    select "user", zone from ends where day between first_day and last_day group by "user", zone
    qualify row_number() over (partition by "user" order by count(*) desc, max(day) desc) = 1;
create table baseline as from homes(date '2024-02-05', date '2024-02-18');
create table later as from homes(date '2024-02-19', date '2024-02-25');
create table moves as select distinct "user", day, origin, zone from (
    select *, lag(zone) over own as origin, lag(time) over own as before from seen
    window own as (partition by "user" order by time)
) where origin <> zone and time - before < interval 7 day;
"""


@pytest.mark.slow
def test_the_main_indicators_equal_sql():
    island = islanders(600, 21, seed=2, flight=Flight(day=14, share=0.5))
    records = thinned(island.records, 0.25, 2, like_calls=True)
    records = records.unique(["user", "time"], keep="first", maintain_order=True)
    places = records.select("lat", "lon").unique()
    points = shapely.points(places["lon", "lat"].to_numpy())
    inside = shapely.contains(shapely.from_wkt(island.zones["wkt"].to_list())[:, None], points)
    places = places.with_columns(zone=island.zones["zone"].gather(inside.argmax(axis=0)))
    options = {"baseline": ["2024-02-05", "2024-02-18"], "home_period": "week", "hourly": True}
    result = measure(records, island.zones, across_days=True, pool="week", **options)
    assert result.quality["home_rule"] == "last_location"
    database = duckdb.connect()
    database.register("located", records.join(places, ["lat", "lon"]).to_arrow())
    database.execute(SQL)

    def same(query, table, *columns):
        rows = database.execute(query).fetchall()
        assert keyed(table, *columns) == pytest.approx({row[:-1]: row[-1] for row in rows})
        assert len(rows) >= 6

    people, week = 'count(distinct "user")', "date_trunc('week', day)::date"
    last_week = result.homes.filter(week=dt.date(2024, 2, 19))
    same("select zone, count(*) from later group by all", last_week, "zone", "people")
    same(
        f"select day, hour(time), zone, {people} from seen group by all",
        *(result.zone_hours, "date", "hour", "zone", "people"),
    )
    same(
        f"select {week}, zone, {people} from seen group by all",
        *(result.zone_periods, "date", "zone", "people"),
    )
    same(
        'select b.zone, l.zone, count(*) from baseline b join later l using ("user") '
        "where b.zone <> l.zone group by all",
        *(result.relocations, "origin", "destination", "people"),
    )
    same(
        "select day, b.zone, count(*) / any_value(n) from ends join "
        '(select *, count(*) over (partition by zone) n from baseline) b using ("user") '
        "group by all",
        *(result.active_shares, "date", "zone", "active_share"),
    )
    sequential = result.flows.filter(method="sequential")
    for figure, column in [(people, "distinct"), ("count(*) / 7", "people")]:
        query = f"select {week}, origin, zone, {figure} from moves group by all"
        same(query, sequential, "date", "origin", "destination", column)


def test_one_record_a_day_makes_a_subscriber_present_and_gives_a_home():
    week = range(1, 8)
    records = calls(
        evening=[(day, 19, "A") for day in week],
        twice=[(day, hour, "A") for day in week for hour in (8, 22)],
        sleeper=[(day, hour, "B") for day in week for hour in (1, 4)],
    )
    result = measure(records, ROW)
    assert result.presence["present"].to_list() == [3] * 7
    assert result.homes["people"].to_list() == [2, 1, 0, 0]
    assert any("sparse" in line and "last record" in line for line in result.understood)
    by_stays = measure(records, ROW, home_rule="nights", presence_from="stays")
    assert by_stays.presence["present"].to_list() == [2] * 7
    assert by_stays.homes["people"].to_list() == [0, 1, 0, 0]
    [warning] = [text for text in by_stays.warnings if "no home" in text]
    assert ("Of 3 subscribers" in warning, "2 had no home" in warning) == (True, True)
    assert "--home-rule=last_location" in warning


def test_dense_records_and_sparse_ones_that_lose_nobody_keep_the_rules_of_stays():
    for records in [made_up.records(1), made_up.town(20)]:
        zones = ROW if records.height == 800 else ZONES
        quality = measure(records, zones).quality
        assert (quality["home_rule"], quality["presence_from"]) == ("nights", "stays")
        assert quality["sparse"] == (zones is ROW)


def test_all_the_records_choose_the_rule_whatever_the_sample_guessed(frame, monkeypatch):
    usual = measure(frame)
    assert usual.quality["home_rule"] == "last_location"
    monkeypatch.setattr(aggregate, "_ROWS_IN_SAMPLE", 0)  # which guesses that they are dense
    misled = measure(frame)
    assert misled.quality == usual.quality
    assert misled.homes.equals(usual.homes)


def test_cells_without_positions_give_hours_but_no_distances():
    records = pl.DataFrame(
        {"user": "a", "time": ["2020-01-01 08:00", "2020-01-01 21:00"], "cell": [1, 2]}
    )
    towers = pl.DataFrame({"cell": [1, 2], "zone": ["A", "B"]})
    result = measure(records, None, towers=towers, distances=True, hourly=True)
    assert result.zone_hours["hour", "zone"].rows() == [(8, "A"), (21, "B")]
    assert result.distances is None
    assert any("no distances" in text for text in result.warnings)


def test_a_private_release_takes_no_rule_from_the_records():
    records = calls(**{f"p{k}": [(1, 19, "A")] for k in range(30)})
    options = {"zones": ROW, "epsilon": 1e6, "start": "2020-01-01", "until": "2020-01-01"}
    for rule, present in [(None, 0), ("records", 30)]:
        released = epiroam.release_privately(records, presence_from=rule, **options)
        assert released.presence["present"].to_list() == [present]


@pytest.mark.parametrize(
    ("stops", "moves"),
    [
        ([(1, 20, "A"), (2, 8, "B")], [(2, "A", "B")]),
        ([(1, 20, "A"), (2, 8, "B"), (2, 9, "A"), (2, 10, "B")], [(2, "A", "B"), (2, "B", "A")]),
        ([(1, 20, "A"), (8, 19, "B"), (15, 19, "C")], [(8, "A", "B")]),
    ],
)
def test_a_move_across_days_counts_once_on_the_later_day(stops, moves):
    flows = measure(calls(one=stops), ROW, across_days=True).flows.filter(method="sequential")
    assert flows.select(pl.col("date").dt.day(), "origin", "destination").rows() == moves


def test_a_pooled_flow_is_gated_on_its_people_and_not_on_their_days():
    daily = {
        f"a{k}": [(d, h, z) for d in range(6, 13) for h, z in [(8, "A"), (9, "B")]]
        for k in range(15)
    }
    once = {f"c{k}": [(6 + k % 7, 8, "C"), (6 + k % 7, 9, "D")] for k in range(21)}
    flows = measure(calls(**daily, **once), ROW, min_people=16, pool="week").flows
    shown = flows.filter(method="sequential")["origin", "people", "days", "distinct"]
    assert shown.rows() == [("C", 3, 7, 16)]


def test_a_baseline_is_known_if_most_of_its_days_are_shown():
    sizes = {1: 20, 8: 3, 15: 30, 22: 40, 29: 5} | {2: 3, 9: 4, 16: 50, 23: 50}
    stops = {f"{d}-{k}": [(d, 8, "A"), (d, 9, "B")] for d, n in sizes.items() for k in range(n)}
    result = measure(calls(**stops), ROW, min_people=16, baseline=["2020-01-01", "2020-01-16"])
    changes = result.flow_changes.filter(method="sequential")
    assert changes["baseline"].to_list() == [20] * 5  # none for the weekday of the 2nd
    assert changes["change_percent"].to_list() == [0, None, 50, 100, None]
    assert changes["status"].to_list() == ["ok", "withheld", "ok", "ok", "withheld"]


def test_pooled_flows_change_from_the_median_period_of_the_baseline():
    sizes = {6: 10, 13: 30, 20: 5}
    stops = {f"{d}-{k}": [(d, 8, "A"), (d, 9, "B")] for d, n in sizes.items() for k in range(n)}
    result = measure(calls(**stops), ROW, pool="week", baseline=["2020-01-06", "2020-01-19"])
    changes = result.flow_changes.filter(method="sequential")["change_percent"]
    assert changes.to_list() == [-50, 50, -75]


def test_a_part_of_a_week_is_no_baseline_for_whole_ones_and_brings_a_warning():
    """The records begin on a Saturday, and fewer travel at weekends."""
    sizes = {day: 2 if day % 7 in (4, 5) else 9 for day in range(4, 20)}
    stops = {f"{d}-{k}": [(d, 8, "A"), (d, 9, "B")] for d, n in sizes.items() for k in range(n)}
    result = measure(calls(**stops), ROW, pool="week", baseline=["2020-01-04", "2020-01-12"])
    assert result.flow_changes.filter(method="sequential")["change_percent"][1:].to_list() == [0, 0]
    assert any("under a week" in text and "2020-01-04" in text for text in result.warnings)


def test_inactive_subscribers_count_in_no_indicator_but_their_rows_are_accounted_for():
    steady = [(day, 20, "A") for day in range(1, 22)]
    result = measure(calls(steady=steady, new=[(d, 20, "B") for d in (14, 15)]), ROW, active_days=2)
    assert result.homes["people"].to_list() == [1, 0, 0, 0]
    assert result.presence["present"].max() == 1
    quality = result.quality
    assert (quality["inactive"], quality["rows_kept"], quality["rows_outside_zones"]) == (1, 23, 0)


@pytest.mark.parametrize(
    ("options", "said", "mended"),
    [
        (
            {"baseline": ["2019-01-01", "2020-01-02"]},
            "from 2020-01-01 to",
            {"baseline": ["2020-01-01"] * 2},
        ),
        ({"baseline": ["2020-01-02"]}, "a first and a last", {"baseline": ["2020-01-02"] * 2}),
        ({"active_days": 2}, "Set `active_weeks=1", {"active_weeks": 1}),
        ({"active_weeks": 2}, "Lower `active_weeks", {"active_weeks": 1}),
        ({"active_weeks": 1, "active_days": 3}, "active enough", {"active_days": 2}),
        ({"home_period": "week", "min_nights": 8}, "fewer nights", {"min_nights": 7}),
        ({"weighted": True}, "population_column", {"population_column": "souls"}),
    ],
    ids=str,
)
def test_following_the_advice_of_an_error_mends_it(options, said, mended):
    records = calls(one=[(1, 20, "A"), (2, 20, "A")], other=[(3, 20, "B")])
    zones = ROW.with_columns(souls=100)
    with pytest.raises(epiroam.InputError, match=said):
        measure(records, zones, **options)
    assert measure(records, zones, **options | mended).presence.height == 3


def test_results_depend_on_neither_row_order_nor_shards_nor_threads(frame, monkeypatch):
    options = EVERYTHING | {"pool": "week", "across_days": True, "active_weeks": 2}
    options |= {"min_people": 2, "resident_days": 2}
    one = measure(frame, threads=1, **options)
    monkeypatch.setattr("epiroam.records.shuffle.shard_reader.ROWS_IN_SHARD", 100)
    monkeypatch.setattr(aggregate, "KEYS_AT_FIRST", 8)
    many = measure(frame.reverse(), threads=3, **options)
    assert (one.quality, len(one.tables())) == (many.quality, 16)
    for name, table in one.tables().items():
        assert_frame_equal(table, many.tables()[name], check_exact=True)


@pytest.mark.slow
def test_named_zones_have_their_names_in_every_table_and_still_feed_later_stages(
    frame, command, tmp_path
):
    zones = ZONES.with_columns(name="Upper " + pl.col("zone"))
    zones.write_csv(named := tmp_path / "zones.csv")
    result = measure(frame, zones, resident_days=2, **EVERYTHING)
    for table in result.tables().values():
        for column in {"zone", "origin", "destination"} & set(table.columns):
            assert table[f"{column}_name"].equals("Upper " + table[column])
    twins = (frame.with_columns(pl.col("user") + copy) for copy in "abcdefgh")
    pl.concat(twins).write_parquet(records := tmp_path / "records.parquet")
    out = tmp_path / "out"
    flags = "--zones", named, "--min-people", 1, "--home-period", "week", "--out", out
    assert command("measure", records, "--resident-days", 2, *flags)[0] == 0
    assert set(epiroam.compare_census(out, named).census["zone"]) == set(zones["zone"])
    assert set(epiroam.compare_census(out / "homes.csv", named).census["zone"]) == set(
        zones["zone"]
    )
    fitted = epiroam.fit_movement(out / "flows.csv", zones=named, **QUICK_FIT)
    assert set(fitted.mean_flows["origin"]) <= set(zones["zone"])


@pytest.mark.slow
@pytest.mark.parametrize("pool", ["week", "all"])
def test_pooled_flows_give_later_stages_the_mean_of_the_days(pool, tmp_path):
    """The first week has 5 days and the second an outage, so periods must not weigh alike."""
    trips = {1: 200, 3: 60, 5: 20, 6: 300, 8: 30, 9: 30}
    stops = {
        f"{day}-{k}": [(day, 8, "A"), (day, 9, "BC"[k % 2])]
        for day, people in trips.items()
        for k in range(people)
    }
    stops["few"] = [(day, hour, "DA"[hour % 2]) for day in (1, 2, 4) for hour in (8, 9)]
    zones = ROW.with_columns(population=1000)
    result = measure(calls(**stops), zones, min_people=16, pool=pool, outage_share=0)
    epiroam.save_results(result, out=tmp_path)
    for source in (result, tmp_path / "flows.csv"):
        means = epiroam.fit_movement(source, zones=zones, **QUICK_FIT).mean_flows
        assert means.filter(origin="A", destination="B")["people"].item() == pytest.approx(320 / 8)
    scaled = epiroam.compare_census(tmp_path, zones, homes_column="people").scaled_flows
    assert scaled.equals(epiroam.compare_census(result, zones, homes_column="people").scaled_flows)


@pytest.fixture(scope="module")
def island():
    return islanders(5000, 42, seed=0, flight=Flight(day=25, share=0.4))


@pytest.mark.slow
@pytest.mark.parametrize("like_calls", [False, True])
def test_thinned_records_give_most_residents_their_true_home(island, like_calls):
    records = thinned(island.records, 0.27, 0, like_calls=like_calls).join(island.residents, "user")
    assert records.height / 42 / island.residents.height < 3
    found = right = 0
    for (zone,), part in records.partition_by("home", as_dict=True).items():
        homes = measure(
            part[:, :4], island.zones, until="2024-02-29", home_rule="last_location"
        ).homes
        found, right = (
            found + homes["people"].sum(),
            right + homes.filter(zone=zone)["people"].sum(),
        )
    assert found >= 0.95 * island.residents.height
    assert right >= 0.9 * found


@pytest.mark.slow
@pytest.mark.parametrize(("share", "like_calls"), [(1, False), (0.27, False), (0.27, True)])
def test_a_displacement_of_known_size_is_recovered_with_the_gate_on(island, share, like_calls):
    result = epiroam.measure_mobility(
        thinned(island.records, share, 0, like_calls=like_calls),
        zones=island.zones,
        baseline=["2024-02-05", "2024-02-29"],
        weighted=True,
    )
    assert result.quality["home_rule"] == ("nights" if share == 1 else "last_location")
    fled = island.residents.filter(pl.col("home") != pl.col("later_home")).height
    row = result.displacement.row(0, named=True)
    pairs = result.relocations.filter(origin="Aldport")
    assert [row["clearly_left"], pairs["clear"].sum()] == pytest.approx([fled] * 2, rel=0.1)
    assert row["left_weighted"] == pytest.approx(0.4 * island.zones["population"][0], rel=0.1)
    if not like_calls:
        assert [row["left"], pairs["people"].sum()] == pytest.approx([fled] * 2, rel=0.1)
