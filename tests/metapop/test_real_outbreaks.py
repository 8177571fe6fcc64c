import datetime as dt

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats
from scipy.integrate import solve_ivp

import epiroam
from epiroam import InputError
from epiroam.core.results import settings_of
from epiroam.inputs.delays.presets import DISEASES
from epiroam.metapop.observed.scores import effective_distance, scores_table
from epiroam.metapop.schedule import steady
from epiroam.report.chapters import output_of

NAMES = list("ABCDEFGH")
FIRST = dt.date(2024, 1, 1)
# The line of travel runs through the alphabet, and the map has them in another order.
ZONES = pl.DataFrame(
    {"zone": NAMES, "population": 10**6, "lat": 40.0, "lon": [0, 7, 5, 6, 3, 4, 1, 2]}
)
LINE = pl.DataFrame({"a": NAMES[:-1], "b": NAMES[1:], "n": 500})
SEEN = pl.DataFrame({"zone": NAMES, "first_date": [FIRST + dt.timedelta(9 * k) for k in range(8)]})
PERIODS = {"latent_days": 3, "infectious_days": 4}


def spread(flows=LINE, **options):
    return epiroam.simulate_spread(flows, zones=ZONES, **{"r0": 2, "runs": 9, "days": 30} | options)


def counts_of(cases, zone="A"):
    days = [FIRST + dt.timedelta(day) for day in range(len(cases))]
    return pl.DataFrame({"date": days, "zone": zone, "new_cases": cases})


def said(result):
    return " ".join([*output_of(result).findings, *result.warnings])


def solved(days, r0=2):
    """S, E, I and all who have become infectious, by day."""

    def change(_, state):
        s, e, i, _ = state
        return [-r0 / 4 * s * i / 1e6, r0 / 4 * s * i / 1e6 - e / 3, e / 3 - i / 4, e / 3]

    return solve_ivp(change, (0, days), [1e6, 50, 0, 0], t_eval=range(days + 1), rtol=1e-8).y


@pytest.mark.parametrize(("rate", "every"), [(1, 1), (0.2, 1), (0.5, 7)])
def test_the_state_of_a_known_epidemic_is_recovered_and_goes_on(rate, every):
    _, exposed, infectious, onsets = solved(69)
    cases = counts_of(np.diff(onsets[:50]) * rate).with_columns(
        pl.col("new_cases").rolling_sum(every)
    )
    cases = cases.drop_nulls().gather_every(every).with_columns(pl.col("new_cases").round())
    result = spread(LINE[3:], counts=cases, reporting_rate=rate, days=20, runs=30, **PERIODS)
    state = result.starting_state.row(0, named=True)
    slack = 0.03 if every == 1 else 0.12  # a week's cases are taken as even, though they rose
    assert state["infectious"] == pytest.approx(infectious[49], rel=slack)
    assert state["exposed"] == pytest.approx(exposed[49], rel=slack)
    assert state["immune"] == pytest.approx(onsets[49] - infectious[49], rel=slack)
    last = result.curves.filter(compartment="I").row(-1, named=True)
    assert last["date"] == FIRST + dt.timedelta(68)
    assert last["people"] == pytest.approx(infectious[69], rel=2 * slack)


@pytest.mark.parametrize("engine", ["fast", pytest.param("exact", marks=pytest.mark.slow)])
def test_later_counts_are_not_seen_and_dates_follow_from_day_0(engine):
    options = {"until": "2024-01-10", "reporting_days": 2, "engine": engine}
    short, long = (spread(counts=counts_of([40] * 10 + more), **options) for more in ([], [900]))
    assert_frame_equal(short.arrivals, long.arrivals)
    second = short.arrivals.row(1, named=True)
    assert second["median_date"] == dt.date(2024, 1, 8) + dt.timedelta(second["median_day"])
    assert second["chance_by_day_7"] <= second["chance_by_day_28"] == 1
    assert "Day 0 is 8 Jan 2024. From 400 cases in 1 zone" in said(short)
    assert 'The likeliest: "B"' in said(short)


def test_running_totals_and_past_seasons_decide_who_is_immune():
    totals = counts_of(5000 + 10 * np.arange(30)).rename({"new_cases": "total"})
    immune = [
        spread(counts=totals, counts_are="cumulative", **PERIODS | more).starting_state["immune"]
        for more in ({}, {"since": "2024-01-21"}, {"immune": 0.5})
    ]
    assert [each[0] for each in immune] == pytest.approx([5250, 63, 502_605], abs=3)
    assert immune[2][1] == 500_000


def test_herd_immunity_stops_an_outbreak():
    assert spread(start="A", immune=0.6, days=900).runs["died_out"].all()


def test_an_r0_that_breaks_with_the_counts_is_warned_of():
    level = counts_of([50] * 28)
    assert "suit a reproduction number of 1," in said(spread(counts=level, r0=3))
    assert "break with" not in said(spread(counts=level, r0=1.1))


def test_flows_that_end_before_the_counts_stand_in():
    flows = pl.concat(LINE.with_columns(date=FIRST + dt.timedelta(day)) for day in range(3))
    result = spread(flows, counts=counts_of([40] * 20))
    assert "The flows end on 2024-01-03" in said(result)
    assert result.arrivals["chance"][1] == 1


def test_presets_keep_the_generation_time_and_findings_name_the_periods():
    for disease in DISEASES.values():
        assert sum(disease.seir_periods) == pytest.approx(disease.mean)
    flu = spread(start="A", disease="flu")
    assert_frame_equal(flu.runs, spread(start="A", latent_days=1.3, infectious_days=1.3).runs)
    assert "latent period of 1.3 days and an infectious period of 1.3 days" in said(flu)
    mixed = settings_of(spread(start="A", disease="flu", infectious_days=12.39))
    assert (mixed["latent_days"], mixed["infectious_days"]) == (1.3, 12.39)
    assert "12.39 days, the default for COVID-19" in said(spread(start="A"))


def scored(arrivals, **options):
    return spread(start="A", days=400, arrivals=arrivals, **PERIODS | options)


def test_the_order_along_the_flows_beats_that_of_the_map():
    result = scored(SEEN)
    scores = dict(result.arrival_scores["predictor", "spearman"].rows())
    assert [scores[name] for name in ("spread", "effective distance")] == pytest.approx([1, 1])
    assert scores["distance"] == pytest.approx(stats.spearmanr(ZONES["lon"][1:], range(7))[0])
    assert 'better than "distance"' in said(result)


@pytest.mark.slow
def test_every_form_of_arrivals_gives_the_same_order(write):
    counts = pl.concat(counts_of(1 * (np.arange(50) >= 9 * k), z) for k, z in enumerate(NAMES))
    forms = [
        (SEEN[:6], {}),
        (write("a.csv", SEEN[:6].write_csv(date_format="%d/%m/%Y") + "G,\nH,NA\n"), {}),
        (SEEN[:6].with_columns(population=5, last_date=FIRST).reverse(), {}),
        (SEEN[:6].select("zone", day=pl.int_range(6)), {}),
        (SEEN[:6].select("zone", week=pl.int_range(6)), {"arrival_column": "week"}),
        (counts, {}),
        (counts.pivot("zone", index="date"), {"columns_are": "regions"}),
        (counts.filter(new_cases=1).drop("new_cases"), {"line_list": True}),
    ]
    for form, options in forms:
        ranks = scored(form, runs=1, **options).observed_arrivals["observed_rank"]
        assert ranks.to_list() == [1, 2, 3, 4, 5, 6.5, 6.5]
    fifth = scored(counts, runs=1, arrival_cases=5).observed_arrivals["first_date"]
    assert fifth[0] == FIRST + dt.timedelta(13)


def test_zones_with_cases_at_the_start_are_not_scored():
    cases = pl.concat([counts_of([9] * 5), counts_of([0, 0, 1, 0, 0], "B")])
    assert spread(counts=cases, arrivals=SEEN).observed_arrivals["zone"].to_list() == NAMES[2:]


@pytest.mark.slow
def test_correlations_and_their_intervals_are_scipys():
    rng = np.random.default_rng(0)
    observed = np.minimum(rng.poisson(9, 150), 12).astype(float)
    guess = np.round(observed + rng.normal(0, 3, 150))
    row = scores_table(observed, {"spread": guess}, rng).row(0, named=True)
    assert row["spearman"] == pytest.approx(stats.spearmanr(observed, guess)[0])
    again = [stats.spearmanr(observed[k], guess[k])[0] for k in rng.integers(150, size=(400, 150))]
    assert [row["lower"], row["upper"]] == pytest.approx(np.quantile(again, [0.05, 0.95]), abs=0.02)


def test_effective_distance_takes_the_likeliest_path():
    flows = steady(np.array([[0, 99, 1, 0], [1, 0, 1, 0], [0] * 4, [0] * 4], float), 1).on(0)
    found = effective_distance(flows, np.array([0]), np.ones(1))
    assert found == pytest.approx([0, 1 - np.log(0.99), 2 - np.log(0.99 / 2), np.inf])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "`start` is required"),
        ({"start": "A", "reporting_rate": 0.5}, "needs `counts`"),
        ({"start": "A", "disease": "plague"}, "(?s)no preset.*latent_days"),
        ({"counts": counts_of([0, 0, 0])}, "No zone has a case"),
        ({"counts": counts_of([5, 3, 6], "X")}, "match none of the zones"),
        ({"counts": pl.concat(counts_of([5, 3, 6], z) for z in "AX")}, 'lacks 1 region: "X"'),
        ({"counts": counts_of([5, 3, 6]).drop("zone")}, "one series"),
        ({"counts": counts_of([5000, 30, 60]), "reporting_rate": 0.001}, "A: 5,090,000 of"),
        ({"counts": counts_of([5, 3, 6]), "first_date": "2024-01-02"}, "follows from the counts"),
        ({"start": "A", "arrivals": SEEN.select("zone")}, "zones, but no dates"),
        ({"start": "A", "arrivals": SEEN[:1]}, "none was reached before another"),
        ({"start": "A", "arrivals": SEEN.select("zone", a="first_date", b="first_date")}, "Sev"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_used_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        spread(**options)


def test_the_order_of_chinas_cities_is_that_of_the_reference(data):
    flows, zones, cases = (data / f"regional/china_{k}.csv.gz" for k in ("flows", "zones", "cases"))
    result = epiroam.simulate_spread(
        flows, zones=zones, arrivals=cases, start="Wuhan", r0=2.38, daily=False, runs=30, days=250
    )
    reference = pl.read_csv(data / "regional/reference_arrival.csv").filter(cities="all")
    expected = dict(reference["predictor", "first_case"].rows())
    own, *rules = result.arrival_scores["spearman"]
    assert own == pytest.approx(expected["spread; defaults"], abs=0.03)
    names = "distance", "population", "gravity N/d", "effective distance"
    assert rules == pytest.approx([expected[name] for name in names], abs=0.001)
    assert result.arrival_scores["verdict"][1::2].to_list() == ["better", "cannot tell"]
