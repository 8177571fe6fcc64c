"""Flows in any layout come back right, or with a question whose advice leads to them."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_network import FLOWS, NAMES, PEOPLE, advised, as_pairs, expected, fit, read, text, zones
from town import town

import epiroam
from epiroam import InputError
from epiroam.agents.population.margins import read_margins
from epiroam.agents.scenario.loader import read_scenario
from epiroam.core.results import Messages
from epiroam.inputs.settings import TableSettings

PLAIN = text("origin,destination,flow", "{},{},{}".format)
CODES = ["01", "02", "03", "04"]


@pytest.fixture
def follow(command, write, tmp_path):
    """Runs `movement`, which must ask; then again with the flags of its advice."""

    def run(table, *flags, ids=NAMES, add=()):
        start = ["movement", write("f.csv", table), "--zones"]
        start += [write("z.csv", zones(ids).write_csv()), "--out", tmp_path / "out"]
        start += ["--models", "radiation", "--folds", "0"]
        status, _, question = command(*start)
        assert status == 2
        typed = [word for flag in flags for word in advised(question, flag)]
        status, said, warned = command(*start, *typed, *add)
        assert status == 0, warned
        means = pl.read_csv(tmp_path / "out" / "mean_flows.csv", infer_schema=False)
        return as_pairs(means.cast({"people": float})), said

    return run


@pytest.mark.parametrize(
    ("row", "ids"),
    [
        ("{0},{1},{2}", NAMES),
        ("{2},{0},{1}", NAMES),
        ("{0},{1},{2},", NAMES),
        ("{0}\t{1}\t{2}.0", CODES),
        ("{0} {1} {2}", ["1", "2", "3", "4"]),
        ("2020-03-01,{0},{1},{2}", CODES),
    ],
)
def test_an_edge_list_needs_no_header(write, row, ids):
    assert read(write("f.txt", text("", row.format, ids=ids)), ids) == expected(ids)


def test_unknown_names_of_the_ends_are_asked_for(follow):
    assert follow(text("p,q,n", "{},{},{}".format), "--origin", "--destination")[0] == expected()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("origin_kind,origin_area,destination_area,n", "home,{},{},{}"),
        ("from,to,movers,remark", "{},{},{},checked"),
        ("from,to,movers,", "{},{},{},"),
        ("CELDA_ORIGEN;CELDA_DESTINO;FLUJO;KM", "{};{};{};12"),
    ],
)
def test_content_decides_among_columns_with_like_names(write, header, row):
    assert read(write("f.csv", text(header, row.format))) == expected()


@pytest.mark.parametrize("header", ["from,to,distance_km,", "from,to,age,mode"])
def test_the_only_number_is_not_the_flow_if_it_is_called_otherwise(write, header):
    table = text(header, ("{},{},{},bus" if "mode" in header else "{},{},{},").format)
    with pytest.raises(InputError, match="--flow"):
        read(write("f.csv", table))


def test_the_column_that_is_the_sum_of_the_others_is_the_flow(write):
    table = text("from,to,bus,any mode,car", lambda a, b, n: f"{a},{b},20,{n},{n - 20}")
    assert read(write("f.csv", table)) == expected()


DAYS = text(
    "Day,Origin,Destination,Index", lambda a, b, n, day: f"{day},{a},{b},{n * day}", 1, 2, 3
)


def test_day_numbers_are_days(write):
    result = fit(write("f.csv", DAYS))
    assert as_pairs(result.mean_flows) == expected(factor=2)
    assert "3 days, day 1 to day 3" in result.understood[1]


def test_numbered_days_spread_as_dated_ones_do(write):
    dated = text("date,from,to,n", lambda a, b, n, d: f"2021-05-0{d},{a},{b},{n * d}", 1, 2, 3)
    options = {"zones": zones(), "r0": 2, "start": "Ash", "runs": 2, "days": 400}
    plain = epiroam.simulate_spread(write("dated.csv", dated), **options)
    numbered = epiroam.simulate_spread(write("f.csv", DAYS), **options)
    assert numbered.runs.equals(plain.runs.drop("peak_date"))
    assert "2000-" not in " ".join(numbered.notes)
    options["baseline"] = (dt.date(2021, 5, 1), dt.date(2021, 5, 1))
    with pytest.raises(InputError, match="first_date"):
        epiroam.simulate_spread(write("f.csv", DAYS), **options)
    first = epiroam.simulate_spread(write("f.csv", DAYS), first_date="2021-05-01", **options)
    same = epiroam.simulate_spread(write("dated.csv", dated), **options)
    assert first.baseline_runs.equals(same.baseline_runs)


def test_a_day_beside_a_month_and_a_year_is_a_date(write):
    table = text("year,month,day,from,to,n", "2020,{3},1,{0},{1},{2}".format, 3, 4)
    assert "2020-03-01 to 2020-04-01" in fit(write("f.csv", table)).understood[1]


def test_numbers_under_time_could_be_days_or_hours(follow, write):
    table = text("time,from,to,n", "{3},{0},{1},{2}".format, 1, 2)
    assert follow(table, "--flow-date")[0] == expected()
    assert read(write("f.csv", table), flow_date="none", add_rows=True) == expected(factor=2)


def test_a_range_of_days_could_hold_totals_or_means(follow):
    table = text("dates,from,to,n", "2020-03-02 to 2020-03-05,{},{},{}".format)
    assert follow(table, "--flow-days")[0] == expected(factor=1 / 4)


def test_weekly_totals_get_a_warning_that_names_the_flag(write):
    source = write("f.csv", text("week,from,to,n", "2020-03-02,{},{},{}".format))
    assert "--flow-days=7" in fit(source).warnings[0]
    assert read(source, flow_days=7) == pytest.approx(expected(factor=1 / 7))


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("date,hour", ["2020-03-02,7", "2020-03-02,17"]),
        ("date,time", ["2020-03-02,07:00", "2020-03-02,17:00"]),
        ("timestamp", ["2020-03-02T07:00:00", "2020-03-02T17:00:00"]),
        ("hour", ["0-11", "12-23"]),
    ],
)
def test_hours_are_added_into_days(write, header, times):
    table = text(f"{header},from,to,n", "{3},{0},{1},{2}".format, *times)
    assert read(write("f.csv", table)) == expected(factor=2)


def by_group(column, shares):
    def row(origin, destination, people, group):
        return f"{origin},{destination},{group},{people * shares[group]:g}"

    return text(f"origin,destination,{column},flow", row, *shares)


@pytest.mark.parametrize("add_rows", [False, True])
@pytest.mark.parametrize(
    ("column", "shares"),
    [
        ("mode", {"bus": 0.25, "car": 0.75, "All modes": 1}),
        ("sex", {"Total": 1, "f": 0.5, "m": 0.25}),
        ("sexe", {"0": 1, "1": 0.25, "2": 0.75}),
        ("hour", {"7": 0.25, "8": 0.75, "total": 1}),
    ],
)
def test_a_total_is_not_added_to_its_parts(write, column, shares, add_rows):
    result = fit(write("f.csv", by_group(column, shares)), add_rows=add_rows)
    assert as_pairs(result.mean_flows) == expected()
    assert "taken as the total" in result.understood[1]


def test_a_part_that_equals_the_others_is_pointed_out(write):
    source = write("f.csv", by_group("mode", {"car": 0.5, "bus": 0.3, "foot": 0.2}))
    result = fit(source, add_rows=True)
    assert as_pairs(result.mean_flows) == expected()
    assert '--where="mode=car"' in result.warnings[0]


def test_a_total_below_its_parts_is_asked_about(follow):
    assert follow(by_group("mode", {"total": 1, "bus": 1, "car": 2}), "--where")[0] == expected()


def test_groups_are_chosen_or_added_as_advised(follow):
    table = by_group("purpose", {"work": 0.25, "other": 0.75})
    assert follow(table, "--where")[0] == expected(factor=0.25)
    assert follow(table, "--add-rows")[0] == expected()


def test_an_empty_part_of_a_sum_is_reported(write):
    table = by_group("age", {"young": 0.25, "old": 0.75}) + "Ash,Elm,unknown,\n"
    assert "1 sum had an empty part" in fit(write("f.csv", table), add_rows=True).warnings[0]


def matrix(cell, margins=False):
    rows = [[cell(a, b) for b in range(4)] for a in range(4)]
    if margins:
        rows = [[*row, sum(row)] for row in rows]
        rows.insert(0, np.sum(rows, axis=0).tolist())
    labels = ["All"] * margins + NAMES
    lines = [["", *NAMES, *["All"] * margins]]
    lines += [[label, *row] for label, row in zip(labels, rows, strict=True)]
    return "\n".join(",".join(map(str, line)) for line in lines)


def between(flows):
    return {pair: people for pair, people in flows.items() if pair[0] != pair[1]}


@pytest.mark.parametrize("ids", [list("ABCD"), ["Homestead", "Destin", "Ocala", "Tampa"]])
def test_zones_of_a_matrix_may_be_called_like_the_ends_of_a_flow(write, ids):
    table = matrix(lambda a, b: FLOWS.get((a, b), 0))
    for name, other in zip(NAMES, ids, strict=True):
        table = table.replace(name, other)
    assert between(read(write("f.csv", table), ids)) == expected(ids)
    assert between(as_pairs(epiroam.check_file(write("f.csv", table)).table)) == expected(ids)


def test_margins_are_no_zones(write):
    source = write("f.csv", matrix(lambda a, b: FLOWS.get((a, b), 0), margins=True))
    assert between(read(source)) == expected()
    assert read(write("g.csv", PLAIN + "Ash,Total,9999\nTotal,Elm,9999\n")) == expected()


OUTFLOWS = [sum(FLOWS.get((a, b), 0) for b in range(4)) for a in range(4)]


@pytest.mark.parametrize("whole", [1, 100])
def test_shares_of_residents_become_people_as_advised(follow, whole):
    def share(a, b):
        return whole * FLOWS.get((a, b), PEOPLE[a] - OUTFLOWS[a]) / PEOPLE[a]

    assert between(follow(matrix(share), "--flows-are")[0]) == pytest.approx(expected())


def test_shares_of_travellers_need_to_know_how_many_travel(write):
    source = write("f.csv", matrix(lambda a, b: round(100 * FLOWS.get((a, b), 0) / OUTFLOWS[a], 2)))
    with pytest.raises(InputError, match="each origin add up to 100"):
        epiroam.simulate_spread(source, zones=zones(), r0=2, start="Ash")
    with pytest.raises(InputError, match="--travelling-share"):
        read(source, flows_are="shares")
    found = read(source, flows_are="shares", travelling_share=0.1)
    assert sum(found["Elm", other] for other in NAMES) == pytest.approx(8000, rel=1e-3)
    assert sum(read(source, flows_are="people").values()) == pytest.approx(400, rel=1e-3)


def test_whole_shares_get_a_warning(write):
    source = write("f.csv", matrix(lambda a, b: [0, 50, 30, 20][b - a]))
    assert "seem to be shares" in fit(source).warnings[0]


def test_zones_beyond_the_study_are_left_out_as_advised(follow):
    found, said = follow(PLAIN + "Ash,Far,30\nFar,Elm,20\n", "--drop-outside")
    assert found == expected()
    assert "left out 2 rows with 50 people" in said
    assert '"Far"' in said


@pytest.mark.parametrize(("ids", "wrong"), [(CODES, "1,02,5"), (NAMES, "ASH,Elm,5")])
def test_a_misspelled_zone_is_not_beyond_the_study(write, ids, wrong):
    table = text("origin,destination,flow", "{},{},{}".format, ids=ids) + wrong
    with pytest.raises(InputError, match="seems to be"):
        read(write("f.csv", table), ids, drop_outside=True)


def halves(ids):
    return text("from,to,n", lambda a, b, n, k: f"{a}{k},{b}{k},{n // 2}", "01", "02", ids=ids)


def test_small_zones_are_rolled_up_by_prefix_as_advised(follow):
    assert follow(halves(CODES), "--roll-up", ids=CODES)[0] == expected(CODES)


@pytest.mark.parametrize(
    ("table", "ids", "message"),
    [
        (halves(CODES) + "01,02,500", CODES, "count twice"),
        (halves(["1", "10", "2", "3"]), ["1", "10", "2", "3"], "several zones"),
        (halves(["1", "2", "10", "20"]), ["01", "02", "10", "20"], "leading zero"),
    ],
    ids=["two levels", "nested ids", "lost zeros"],
)
def test_a_doubtful_prefix_is_refused(write, table, ids, message):
    with pytest.raises(InputError, match=message):
        read(write("f.csv", table), ids, roll_up=True)


SMALL = ["a", "b", "c", "d"]
LOOKUP = pl.DataFrame(
    [(name, f"{small}{k}", "x") for small, name in zip(SMALL, NAMES, strict=True) for k in CODES],
    ["district", "ward", "note"],
    orient="row",
)


def test_small_zones_are_rolled_up_by_a_table(follow, write):
    lookup = write("wards.csv", LOOKUP.write_csv())
    found, said = follow(halves(SMALL), "--zone-lookup", add=[lookup])
    assert found == expected()
    assert 'wards.csv): 16 ids in "ward", with their zones in "district"' in said


def test_a_lookup_that_could_be_read_two_ways_is_asked_about(write):
    source = write("f.csv", halves(SMALL))
    lookup = LOOKUP.with_columns(before=pl.col("district").reverse())
    with pytest.raises(InputError, match='--lookup-columns "ward" "district"'):
        read(source, zone_lookup=lookup)
    assert read(source, zone_lookup=lookup, lookup_columns=["ward", "district"]) == expected()
    twice = pl.concat([LOOKUP, LOOKUP.with_columns(pl.col("district").reverse(), note=pl.lit("y"))])
    with pytest.raises(InputError, match="cannot be split"):
        read(source, zone_lookup=twice)
    assert read(source, zone_lookup=twice, zone_lookup_where="note=x") == expected()


def test_small_zones_may_be_numbered_as_the_large_ones_are(write):
    ids = ["1", "2", "3", "4"]
    lookup = pl.DataFrame({"small": range(1, 9), "large": [4, 4, 3, 3, 2, 2, 1, 1]})

    def row(a, b, people, k):
        return f"{9 - 2 * int(a) + k},{9 - 2 * int(b) + k},{people // 2}"

    source = write("f.csv", text("from,to,n", row, 0, 1, ids=ids))
    assert read(source, ids, zone_lookup=lookup) == expected(ids)


def test_every_command_takes_the_options_for_flows(write):
    source = write("f.csv", halves(SMALL) + "a01,far,7\n")
    plain = write("plain/f.csv", PLAIN)
    reading = {"zone_lookup": LOOKUP, "drop_outside": True}
    shared = {"zones": zones(), "r0": 2, "start": "Ash", "runs": 2, "days": 300}
    grid = {"models": "radiation", "map_runs": 0}
    for step, table, own in [
        (epiroam.simulate_spread, "runs", {}),
        (epiroam.compare_methods, "grid_runs", grid),
    ]:
        one = step.__wrapped__(source, **shared, **own, **reading).tables()[table]
        assert one.equals(step.__wrapped__(plain, **shared, **own).tables()[table])


def test_a_scenario_takes_them_too(write):
    def flows(**keys):
        changes = {"areas": zones(), "flows": write("f.csv", halves(SMALL) + "a01,far,7\n")} | keys
        raw = read_scenario(town()).changed({f"population.{k}": v for k, v in changes.items()})
        return read_margins(raw.checked().population, TableSettings(), Messages()).flows

    with pytest.raises(InputError, match=r"`population\.flow_options\.drop_outside`"):
        flows(zone_lookup=LOOKUP)
    found = flows(zone_lookup=LOOKUP, flow_options={"drop_outside": True})
    assert {pair: found[pair] for pair in FLOWS} == FLOWS


def test_zones_with_the_same_centre_are_left_out_of_the_fit(write):
    together = zones().with_columns(pl.col("lat", "lon").gather([0, 1, 2, 2]))

    def fitted(table):
        options = {"zones": together, "models": "gravity_power", "folds": 0}
        return epiroam.fit_movement.__wrapped__(write("f.csv", table), **options)

    result = fitted(PLAIN)
    assert f"2 pairs, with {FLOWS[2, 3] + FLOWS[3, 2]:,} people" in result.warnings[0]
    assert result.networks.row(0)[1:3] == (12, sum(FLOWS.values()))
    assert as_pairs(result.modelled_flows)["Oak", "Yew"] == FLOWS[2, 3]
    others = [line for line in PLAIN.splitlines() if line[:7] not in ("Oak,Yew", "Yew,Oak")]
    without = fitted("\n".join(others))
    assert result.fits["pairs"].item() == 10
    assert result.fits.equals(without.fits)
    assert result.modelled_flows["people"].max() < max(PEOPLE)
    assert without.modelled_flows["people"].max() < max(PEOPLE)


@settings(max_examples=30)
@given(
    hours=st.booleans(),
    groups=st.sampled_from([(), ("a", "b"), ("a", "b", "Total")]),
    day=st.sampled_from([None, "{}", "2021-06-0{}", "2021060{}"]),
    small=st.booleans(),
    outside=st.booleans(),
    options=st.fixed_dictionaries(
        dict.fromkeys(["add_rows", "roll_up", "drop_outside"], st.booleans())
    ),
    random=st.randoms(),
)
def test_any_mixture_gives_the_flows_or_a_question(
    hours, groups, day, small, outside, options, random
):
    rows = pl.DataFrame(
        [(CODES[a], CODES[b], float(n)) for (a, b), n in FLOWS.items()]
        + [("01", "99", 5.0)] * outside,
        ["origin", "destination", "flow"],
        orient="row",
    )

    def split(column, shares):
        parts = pl.DataFrame({column: list(shares), "share": map(float, shares.values())})
        return (
            rows.join(parts, how="cross")
            .with_columns(flow=pl.col("flow") * pl.col("share"))
            .drop("share")
        )

    if hours:
        rows = split("hour", {"6": 0.5, "12": 0.25, "18": 0.25})
    if groups:
        rows = split("group", dict(zip(groups, [0.25, 0.75, 1], strict=False)))
    if day:
        rows = split("day", {day.format(1): 0.5, day.format(2): 1.5})
    if small:
        rows = split("ward", {"1": 0.5, "2": 0.5})
        rows = rows.with_columns(pl.col("origin", "destination") + pl.col("ward")).drop("ward")
    rows = rows.select(random.sample(rows.columns, rows.width))
    rows = rows.sample(fraction=1, shuffle=True, seed=random.randrange(100))
    needed = {"add_rows": len(groups) == 2, "roll_up": small, "drop_outside": outside}
    if all(options[key] for key in needed if needed[key]):
        assert read(rows, CODES, **options) == pytest.approx(expected(CODES))
    else:
        with pytest.raises(InputError):
            read(rows, CODES, **options)
