"""Tries to work withheld and rounded figures out of released sums, means and shares."""

import datetime as dt
import itertools
import json
from fractions import Fraction

import made_up
import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import epiroam
from epiroam.core.results import Messages
from epiroam.inputs.settings import CovariateSettings, TableSettings
from epiroam.inputs.timeseries.drivers.covariates import read_covariates
from epiroam.records.privacy.noise import Noise
from epiroam.records.privacy.secondary_suppression import shown_presence
from epiroam.records.privacy.suppression import Gate
from epiroam.records.privacy.weights import Weights

KINDS = "present", "entrances", "departures"


def recovered(truth, shown, window, rounding=0):
    """The withheld figures above zero that can have only one value.

    Arrays are `[series, kind, day with data]`. Any series after the first are its parts.
    """
    number = np.arange(truth.size).reshape(truth.shape)
    slack = np.where(np.arange(len(truth)) > 0, rounding / 2, 0)[:, None, None]
    low, high = (
        np.where(np.isnan(shown), far, shown + side * slack) for side, far in [(-1, 0), (1, np.inf)]
    )
    high[:, 1, : window + 1] = high[:, 2, -window:] = 0
    rows = []
    for present, entrances, departures in number:
        rows += [
            {present[t]: 1, present[t - 1]: -1, entrances[t]: -1, departures[t - 1]: 1}
            for t in range(1, len(present))
        ]
    if len(truth) > 1:
        rows += [
            dict.fromkeys(cells[1:], 1) | {cells[0]: -1}
            for cells in number.reshape(len(truth), -1).T
        ]
    matrix = np.zeros((len(rows), truth.size))
    for line, row in zip(matrix, rows, strict=True):
        line[list(row)] = list(row.values())

    def furthest(cell, side):
        aim, bounds = (
            side * np.eye(truth.size)[cell],
            np.column_stack([low.ravel(), high.ravel()]).clip(0, 1e6),
        )
        return (
            side * optimize.linprog(aim, A_eq=matrix, b_eq=np.zeros(len(rows)), bounds=bounds).fun
        )

    hidden = number[np.isnan(shown) & (truth > 0)]
    return [cell for cell in hidden if furthest(cell, -1) - furthest(cell, 1) < 0.5], len(hidden)


@pytest.fixture(scope="module")
def tables():
    frame = made_up.records(11, people=420, days=16, silent=(7,)).filter(
        (pl.col("mcc") == 213) | (pl.col("user").cast(int) < 220)
    )
    return [
        epiroam.measure_mobility(frame, zones=made_up.zone_table(), window_days=2, min_people=n)
        for n in (1, 16)
    ]


def grid(result):
    parts = [result.presence, *result.presence_by_country.partition_by("country")]
    return np.array(
        [
            part.filter(pl.col("status") != "outage")[KINDS].cast(float).to_numpy().T
            for part in parts
        ]
    )


def test_no_withheld_presence_can_be_worked_out_but_a_plain_threshold_would_leak(tables):
    truth, shown = map(grid, tables)
    found, hidden = recovered(truth, shown, 2, rounding=16)
    assert (found, hidden > 20) == ([], True)
    assert np.isfinite(shown[:, 1:]).sum() > 20
    assert len(recovered(truth, np.where(truth < 16, np.nan, truth), 2)[0]) > 10


@settings(max_examples=40)
@given(
    st.lists(st.tuples(*[st.sampled_from([0, 1, 15, 16, 40])] * 2), min_size=3, max_size=9),
    st.integers(1, 3),
    st.sampled_from([3, 20, 200]),
)
def test_no_run_of_entrances_and_departures_gives_one_away(moves, window, at_first):
    figures, here = np.zeros((3, len(moves)), int), at_first
    for day, (entering, leaving) in enumerate(moves):
        here += entering * (day > window)
        figures[:, day] = (
            here,
            entering * (day > window),
            min(leaving, here) * (len(moves) - day > window),
        )
        here -= figures[2, day]
    shown = shown_presence(figures, np.ones(len(moves), bool), window, Gate(16))
    assert recovered(figures[None], np.where(shown, figures, np.nan)[None], window)[0] == []


def test_a_total_does_not_give_away_its_one_small_part():
    sizes = {"A": 60, "B": 30, "C": 3}
    day = {
        f"{zone}{k}": [(1, 1, zone)]
        + [(1, 12, "A")] * (k % 2 == 0 or zone == "C")
        + [(1, 15, "D")] * (k % 2 == 0)
        for zone, n in sizes.items()
        for k in range(n + 20 * (zone == "B"))
    }
    result = epiroam.measure_mobility(
        made_up.visits(**day), zones=made_up.zone_table(made_up.ROW_OF_ZONES), diagonal=True
    )
    assert result.homes["people"].to_list() == [60, None, None, None]
    assert result.quality["people"] == 112
    into = result.flows.filter(method="home_based", destination="A")["people"]
    assert (into.to_list(), result.zone_days["people"][0]) == ([64, 25], 96)
    assert result.zone_days["stay_home_share"].to_list() == [0.5, None, None, None]


def at_home(zones, days):
    """`zones` gives how many people live in each, and `days` how long each of them stays."""
    homes = [zone for zone, people in zones.items() for _ in range(people)]
    stops = {
        f"p{k}": [(day, 2, zone) for day in range(1, days(k) + 1)] for k, zone in enumerate(homes)
    }
    result = epiroam.measure_mobility(
        made_up.visits(**stops),
        zones=made_up.zone_table(made_up.ROW_OF_ZONES),
        seen_between=["2020-01-01", "2020-01-05"],
        gone_between=["2020-01-10", "2020-01-20"],
    )
    people = [result.quality["people"], *(day["people"] for day in result.quality["days"])]
    assert result.presence["present"].count() > 10
    return {name: table.write_csv() for name, table in result.tables().items()}, people


def test_worlds_that_differ_in_a_small_group_give_the_same_tables():
    one, other = (at_home({"A": 60, "B": 53 - few, "C": few}, lambda _: 20) for few in (3, 7))
    assert one == other
    one, other = (
        at_home({"A": 97 + few}, lambda k, few=few: 2 if k < few else 20) for few in (1, 4)
    )
    assert one[1] == other[1]
    assert {name for name in one[0] if one[0][name] != other[0][name]} == {"homes"}


def counts_like(rounded):
    return range(max(rounded - 8, 16), rounded + 8)


@pytest.fixture(scope="module")
def town():
    """206 people on the first two days, 204 on the last, and 203 between."""
    records = made_up.town(203, early=3, late=1)
    zones = made_up.zone_table(made_up.ROW_OF_ZONES)
    whole, gated = (
        epiroam.measure_mobility(records, zones=zones, window_days=2, min_people=n) for n in (1, 16)
    )
    assert whole.presence["present"].to_list() == [206] * 2 + [203] * 7 + [204]
    assert gated.presence["present"].to_list() == [None] * 2 + [203] * 7 + [None]
    return whole, gated


def test_the_digits_of_a_mean_fit_every_count_that_rounds_alike(town):
    whole, gated = town
    for mean, rounded in zip(gated.mobility["gyration_km"], gated.trips["people"], strict=True):
        millimetres = {count: mean * 1e6 * count for count in counts_like(rounded)}
        possible = [n for n, total in millimetres.items() if abs(total - round(total)) < 1e-4]
        assert possible == list(range(200, 216))
    assert gated.mobility["gyration_km"].to_list() == pytest.approx(
        whole.mobility["gyration_km"].to_list(), rel=2.5 / 208
    )


@given(st.integers(16, 10**7), st.floats(0, 1e8), st.sampled_from([2, 5, 16]))
def test_any_count_has_a_total_that_gives_the_published_mean(people, mean, limit):
    gate, total = Gate(limit), np.array([round(people * mean)])
    [shown] = gate.mean(total, np.array([people]), 1000)
    near = np.arange(people - limit, people + limit)
    alike = near[gate.rounded(near) == gate.rounded(np.array(people))]
    assert (gate.mean(np.round(shown * alike).astype(int), alike, 1000) == shown).all()
    assert abs(shown - mean) <= max(500, 2.5 * mean / alike.min()) + 1


def test_a_sum_over_its_mean_gives_only_the_rounded_count(town):
    trips = town[1].trips
    assert (trips["trips"] / trips["mean_trips"]).round(6).to_list() == [208] * 10


def test_the_digits_of_a_share_give_only_rounded_counts(town):
    def denominators(result):
        shares = [*result.mobility["stay_home_share"], *result.zone_days["stay_home_share"]]
        return [Fraction(x).limit_denominator(1000).denominator for x in shares if x is not None]

    assert max(denominators(town[0])) == 203
    assert len(denominators(town[1])) >= 10
    assert max(denominators(town[1])) <= 224 // 16


def test_scaling_back_gives_only_what_the_gate_showed(town):
    gated = town[1]
    census = epiroam.compare_census(
        gated, pl.DataFrame({"zone": [*"AB"], "population": [7e4, 5e4]})
    )
    for name in ("presence", "trips"):
        scaled = getattr(census, f"scaled_{name}").select(pl.selectors.numeric())
        back = scaled.select((pl.all() / census.people_per_subscriber).round().cast(int))
        assert back.equals(getattr(gated, name).select(scaled.columns))
    homes = census.census.select(pl.col("population") / pl.col("people_per_subscriber"))
    assert homes.to_series().round(6).to_list() == gated.homes["people"][:2].to_list()


def test_records_that_come_by_the_clock_do_not_count_the_people(town):
    whole, gated = (each.quality for each in town)
    assert [day["records"] / 4 for day in whole["days"]] == town[0].presence["present"].to_list()
    assert [day["records"] / 4 for day in gated["days"]] == [208] * 10
    assert gated["rows_read"] == gated["rows_kept"] == 4 * 208 * 10
    assert (whole["rows_read"], whole["rows_rounded"], gated["rows_rounded"]) == (8148, False, True)


def test_a_median_does_not_show_that_a_count_is_even():
    stops = {f"p{k}": [(1, 1, "A")] + [(1, 9, "B")] * (k % 2) for k in range(44)}
    zones = made_up.zone_table(made_up.ROW_OF_ZONES)
    trips = epiroam.measure_mobility(made_up.visits(**stops), zones=zones).trips
    assert trips["people", "median_trips"].row(0) == (48, 0)


@pytest.mark.parametrize(("sizes", "shown"), [((39, 39), None), ((24, 16), None), ((39, 30), 32)])
def test_an_exact_total_does_not_pin_its_rounded_parts(sizes, shown):
    stops = {f"{mcc}-{k}": [(1, 1, "A")] for mcc, n in enumerate(sizes, 213) for k in range(n)}
    records = made_up.visits(**stops).with_columns(mcc=pl.col("user").str.head(3))
    result = epiroam.measure_mobility(records, zones=made_up.zone_table(made_up.ROW_OF_ZONES))
    assert result.presence["present"][0] == sum(sizes)
    assert result.presence_by_country["present"].to_list() == [shown, shown]


def test_the_total_of_unmatched_records_does_not_give_a_withheld_day():
    rows = [
        (f"p{k}", f"2020-03-0{day} {hour}:00", "lost" if hour == 12 and k < lost else "a")
        for day, lost in enumerate([20, 2, 25], 1)
        for k in range(30)
        for hour in (10, 11, 12)
    ]
    quality = epiroam.measure_mobility(
        pl.DataFrame(rows, ["user", "time", "cell"], orient="row"),
        towers=pl.DataFrame({"cell": ["a"], "lat": [41.01], "lon": [2.01]}),
        zones=made_up.zone_table(),
    ).quality
    assert quality["unmatched_cells"]["records"] == 47
    assert [day["unmatched_records"] for day in quality["days"]].count(None) >= 2


def test_entrances_withheld_for_the_sake_of_departures_still_drive_a_fit():
    dates = pl.date_range(dt.date(2020, 1, 1), dt.date(2020, 1, 4), eager=True)
    table = pl.DataFrame(
        {
            "date": dates,
            "present": [500, 520, 715, 700],
            "entrances": [30, 50, None, None],
            "departures": [30, None, None, 20],
            "status": ["ok"] + ["withheld"] * 3,
        }
    )
    found = read_covariates(table, CovariateSettings(), TableSettings(), None, Messages())
    assert found.series["entrances"]["value"].to_list() == [30, 50, 195, 0]


def moved(matrix, **options):
    """`matrix[i][j]` people live in zone i for a week, and in zone j for the next."""
    stops = {
        f"{then}{now}{k}": [(6, 20, then), (12, 20, then), (13, 20, now)]
        for then, row in zip("ABCD", matrix, strict=True)
        for now, people in zip("ABCD", row, strict=True)
        for k in range(people)
    }
    return epiroam.measure_mobility(
        made_up.visits(**stops),
        zones=made_up.zone_table(made_up.ROW_OF_ZONES).with_columns(population=9000),
        home_period="week",
        baseline=["2020-01-06", "2020-01-12"],
        **options,
    )


def relocations_recovered(result, truth, slack):
    """By someone who knows that nobody came or went, and so that the homes add up."""
    cell, away = np.eye(16).reshape(4, 4, 16), 1 - np.eye(4)[:, :, None]
    pairs = {(a, b): n for _, a, b, n, _ in result.relocations.rows() if n >= 16}
    facts = [
        (cell[i, j], pairs.get((a, b)), slack, 15)
        for (i, a), (j, b) in itertools.permutations(enumerate("ABCD"), 2)
    ]
    homes, by_zone = result.homes["people"], result.displacement
    for k in range(4):
        facts += [
            (cell[k].sum(axis=0), homes[k], 0, 1e6),
            (cell[:, k].sum(axis=0), homes[4 + k], 0, 1e6),
            (cell[k].sum(axis=0), by_zone["followed"][k], slack, 1e6),
            ((cell * away)[k].sum(axis=0), by_zone["left"][k], slack, 15),
            ((cell * away)[:, k].sum(axis=0), by_zone["arrived"][k], slack, 15),
            ((cell * away)[k].sum(axis=0), by_zone["clearly_left"][k], slack, 15),
            ((cell * away)[:, k].sum(axis=0), by_zone["clearly_arrived"][k], slack, 15),
        ]
    limits = [
        (0, most) if n is None else (n - gap, n + max(gap - 1, 0)) for _, n, gap, most in facts
    ]
    known = optimize.LinearConstraint([fact[0] for fact in facts], *np.transpose(limits))
    small = np.flatnonzero((truth.ravel() > 0) & (truth.ravel() < 16))
    aims = np.eye(16)[small]
    ranges = [
        [optimize.milp(side * aim, constraints=known).fun for side in (1, -1)] for aim in aims
    ]
    return [k for k, (low, high) in zip(small, ranges, strict=True) if -high - low < 0.5]


@pytest.mark.parametrize("seed", range(3))
def test_no_small_relocation_follows_from_homes_but_unrounded_totals_would_leak(seed):
    rng = np.random.default_rng(seed)
    truth = rng.choice([2, 9, 17, 30, 41], (4, 4)) + np.diag(rng.integers(40, 90, 4))
    truth[0, 1:] = 3, 21 + seed, 37
    assert relocations_recovered(moved(truth), truth, slack=8) == []
    assert 1 in relocations_recovered(moved(truth, min_people=1), truth, slack=0)


def test_further_tables_are_the_same_in_worlds_that_differ_in_a_small_group():
    def tables(few, **options):
        """So many more leave A for C and C for A, and so many fewer stay."""
        matrix = [[100 - few, 40, few, 0], [30, 70, 0, 0], [few, 0, 84 - few, 0], [0, 0, 0, 50]]
        asked = {"hourly": True, "pool": "week", "weighted": True, "active_weeks": 1}
        result = moved(matrix, across_days=True, **asked | options)
        return {name: table.write_csv() for name, table in result.tables().items()}

    assert tables(1) == tables(3)
    one, other = (tables(few, min_people=1) for few in (1, 3))
    assert {name for name in one if one[name] != other[name]} >= {"relocations", "displacement"}


@pytest.mark.parametrize(
    ("left", "stayed", "people"), [(20, 15, None), (20, 16, 4500), (160, 15, 9000)]
)
def test_a_few_who_stayed_do_not_pass_for_a_zone_that_emptied(left, stayed, people):
    matrix = [[stayed, left, 0, 0], [0, 60, 0, 0], [0, 0, 200, 0], [0, 0, 0, 0]]
    result = moved(matrix, weighted=True, resident_days=1)
    assert result.displacement["left_weighted"][0] == result.relocations["weighted"][0] == people


def test_homes_that_are_withheld_to_cover_one_subscriber_are_not_given_rounded_elsewhere():
    """Of 273 present, 200 live in A. A rounded 80 for B, so 72 or more, would leave one for C."""

    def of_b(few):
        matrix = [[200, 0, 0, 0], [30, 43 - few, 0, 0], [0, 0, few, 0], [0, 0, 0, 0]]
        result = moved(matrix, distances=True, weighted=True, resident_days=1)
        assert (result.presence["present"].max(), result.displacement["left"][1]) == (273, 32)
        columns = {
            "distances": "people",
            "active_shares": "baseline_homes",
            "displacement": "followed",
        }
        figures = [result.tables()[t].filter(zone="B")[c].max() for t, c in columns.items()]
        return [result.homes["people"][1], *figures, result.relocations["weighted"][0]]

    assert of_b(0) == [73, 80, 80, 80, 3600]
    assert of_b(1) == [None] * 5


def test_hours_and_weeks_do_not_give_a_small_part_of_a_day_or_week():
    def tables(few, **options):
        """Of those who go from A to B, a few go on another day, and a few at another hour."""
        trips = [(6, 8)] * (52 - few) + [(6, 15)] * few + [(7, 8)] * (36 - few) + [(8, 8)] * few
        stops = {f"p{k}": [(day, h, "A"), (day, h + 1, "B")] for k, (day, h) in enumerate(trips)}
        stops |= {f"q{k}": [(day, 3, "D") for day in (6, 7, 8)] for k in range(20)}
        zones = made_up.zone_table(made_up.ROW_OF_ZONES)
        result = epiroam.measure_mobility(made_up.visits(**stops), zones=zones, **options)
        return result.flows.rows(), result.zone_hours.rows(), result.zone_days.rows()

    assert tables(2, hourly=True, pool="week") == tables(5, hourly=True, pool="week")
    # Beside the week's 88, the days that are shown would give the third.
    daily = [row[-1] for row in tables(2, hourly=True)[0] if row[1] == "sequential"]
    assert 88 - sum(daily) == 2


@given(st.integers(16, 400), st.floats(1.05, 40), st.floats(0, 1))
def test_a_weighted_flow_does_not_tell_how_many_come_from_one_zone(people, ratio, usual):
    weights = Weights(pl.DataFrame(), np.array([10_000, round(10_000 * ratio), 10_000]))
    from_other = np.arange(people + 1)
    parts = 10_000 + np.ptp(weights.parts) * from_other / people
    anchor = np.full(people + 1, 1 + usual * np.ptp(weights.factors))
    shown = weights.mean(parts, np.full(people + 1, people), anchor, Gate(16))
    alike = np.unique(shown, return_counts=True)[1]
    # But for the two ends, where the step is cut short.
    assert (alike[1:-1] >= 12).all()
    assert len(alike) <= people / 12 + 2


def test_the_digits_of_distances_and_shares_active_give_only_rounded_counts():
    records = made_up.town(203).filter(
        (pl.col("time").dt.day() != 5) | (pl.col("user").str.slice(1).cast(int) > 90)
    )
    zones = made_up.zone_table(made_up.ROW_OF_ZONES)
    whole, gated = (
        epiroam.measure_mobility(
            records, zones=zones, distances=True, baseline=["2020-01-01"] * 2, min_people=n
        )
        for n in (1, 16)
    )
    shares = [each.active_shares.filter(pl.col("date").dt.day() == 5) for each in (whole, gated)]
    assert [each["active_share"][0] for each in shares] == [56 / 102, 64 / 112]
    assert gated.active_shares["active_share"].count() == 2  # on other days, too few are silent
    means = gated.distances.drop_nulls("mean_km")
    assert means.height == 20
    for mean, rounded in means["mean_km", "people"].rows():
        totals = [mean * 1e6 * count for count in counts_like(rounded)]
        assert totals == pytest.approx(np.round(totals), abs=1e-4)


PERIOD = {
    "zones": made_up.zone_table(),
    "start": "2021-03-17",
    "until": "2021-03-26",
    "window_days": 2,
}


def released(frame, epsilon=1e6, **options):
    return epiroam.release_privately(frame, epsilon=epsilon, min_people=1, **PERIOD | options)


def test_without_noise_and_bounds_a_release_equals_the_counts():
    frame = made_up.records(1, people=80, days=9, silent=())
    exact = epiroam.measure_mobility(frame, min_people=1, **PERIOD)
    noisy = released(frame, max_flows=500, outages="2021-03-17")
    assert noisy.flows.equals(exact.flows.filter(method="sequential"))
    assert noisy.presence[1:].equals(exact.presence[noisy.presence.columns])
    assert (noisy.people_at_bound, noisy.presence["present"][0]) == (0, None)


@pytest.mark.parametrize("method", ["sequential", "all_pairs", "home_based"])
def test_one_person_moves_the_counts_no_further_than_the_stated_sensitivity(method):
    restless = made_up.records(3, people=30, days=9, silent=()).with_columns(
        user=pl.lit("restless")
    )
    frame = pl.concat([made_up.records(2, people=40, days=9, silent=()), restless])
    full, less = (
        released(each, method=method, max_flows=3)
        for each in (frame, frame.filter(pl.col("user") != "restless"))
    )
    keys, limits = (
        ["date", "origin", "destination"],
        dict(full.noise["figure", "sensitivity"].rows()),
    )
    both = full.flows.join(less.flows, keys, "full").fill_null(0)
    assert (both["people"] - both["people_right"]).abs().sum() == limits["flows"] == 3
    moved = np.abs(full.presence[KINDS].to_numpy() - less.presence[KINDS].to_numpy()).sum(axis=0)
    assert 0 < moved[0] <= limits["present"]
    assert moved[1:].sum() <= limits["entrances and departures"]
    assert full.people_at_bound - less.people_at_bound == 1
    assert full.noise["epsilon"].sum() == pytest.approx(1e6)


def test_the_noise_has_the_stated_error():
    noise = Noise(10, 0.5)
    errors = noise.added_to(np.zeros(20_000, np.int64))
    assert np.abs(errors).mean() == pytest.approx(20, rel=0.05)
    assert np.mean(np.abs(errors) <= noise.exceeded_in(0.1)) == pytest.approx(0.9, abs=0.015)


def test_a_saved_release_holds_nothing_exact_of_the_records(command, write, tmp_path):
    source = write("records.csv", made_up.records(1, people=80).write_csv() + "x,never,41,2,213\n")
    flags = (
        "--zones",
        write("z.csv", made_up.zone_table().write_csv()),
        "--epsilon",
        2,
        "--out",
        tmp_path / "out",
    )
    assert "period must be stated" in command("release", source, *flags)[2]
    status, _, said = command(
        "release", source, *flags, "--start", "2021-03-18", "--until", "2021-03-24"
    )
    assert (status, "1 row dropped" in said) == (0, True)
    saved = {
        path.name: path.read_text("utf-8").partition("</footer>")[0]
        for path in (tmp_path / "out").iterdir()
    }
    assert sorted(saved) == [
        "flows.csv",
        "manifest.json",
        "noise.csv",
        "presence.csv",
        "report.html",
    ]
    assert not [
        name for name, text in saved.items() if "row dropped" in text or "records.csv" in text
    ]
    assert json.loads(saved["manifest.json"])["settings"]["release"]["epsilon"] == 2
