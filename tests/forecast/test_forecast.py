import datetime as dt
from typing import get_args

import numpy as np
import pandas as pd
import polars as pl
import pytest
from browser import assert_every_chart_draws
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from weekly_counts import SATURDAY, long, week, world

import epiroam
from epiroam import InputError
from epiroam.core.scores import LEVELS
from epiroam.forecast.members.baseline import baseline_quantiles
from epiroam.forecast.settings import MemberName

FIVE = [0.025, 0.25, 0.5, 0.75, 0.975]


def relative(result):
    return {
        model.removeprefix("epiroam-"): value
        for model, value in result.scores["model_id", "relative_wis"].rows()
    }


def test_a_leading_series_is_found_and_used():
    cases, deaths, _ = world()
    result = epiroam.backtest_forecasts(deaths, leading=cases, start=week(20))
    scores = relative(result)
    assert scores["leading"] < 0.7 * scores["trend"]
    assert scores["ensemble"] < 0.6
    own = result.scores.row(0, named=True)
    assert (own["coverage_50"], own["coverage_95"]) == pytest.approx((0.5, 0.95), abs=0.06)


@pytest.mark.slow
def test_mobility_helps_when_it_drives_growth_and_not_otherwise():
    cases, _, mobility = world()
    real, idle = (
        epiroam.backtest_forecasts(cases, covariates=each, start=week(20)).covariate_effect.row(
            0, named=True
        )
        for each in (mobility, world(seed=1)[2])
    )
    assert real["upper"] < 0
    assert idle["upper"] > 0
    assert abs(idle["difference"]) < 0.08 * idle["wis_without"]


def vintages(table, column):
    """Issued on Sundays; the last week is a fifth short until the next vintage."""
    return pl.concat(
        table.filter(pl.col("date") <= week(k)).with_columns(
            pl.col(column) * pl.when(pl.col("date") == week(k)).then(0.8).otherwise(1),
            as_of=week(k) + dt.timedelta(1),
        )
        for k in range(10, 26)
    )


def median_of_three(history, weeks):
    return np.repeat(np.nanmedian(history.counts[:, -3:], axis=1, keepdims=True), weeks, axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("revised", [False, True])
def test_nothing_after_an_origin_changes_its_forecast_in_any_member(revised):
    tables, origin = world(6, 26), week(18)
    if revised:
        tables = [vintages(table, table.columns[2]) for table in tables]
    later = pl.col("as_of") > origin + dt.timedelta(2) if revised else pl.col("date") > origin

    def made(tables, step=epiroam.backtest_forecasts, **options):
        cases, deaths, mobility = tables
        result = step(
            deaths,
            leading=cases,
            covariates=mobility,
            extra_members={"own": median_of_three},
            **options,
        )
        return [
            table.filter(reference_date=origin) for table in (result.forecasts, result.members)
        ], result

    usual, whole = made(tables, start=week(16))
    scrambled = [
        t.with_columns(pl.when(later).then(pl.nth(2).reverse() * 7).otherwise(pl.nth(2)))
        for t in tables
    ]
    changed, other = made(scrambled, start=week(16))
    cut, _ = made(
        [table.filter(~later) for table in tables], epiroam.forecast_counts, check_weeks=0
    )
    # The coupled member needs zones, and test_coupled.py tries it likewise.
    assert set(usual[1]["member"]) == {*get_args(MemberName), "own"} - {"coupled"}
    for ours, *theirs in zip(usual, changed, cut, strict=True):
        for each in theirs:
            assert_frame_equal(ours, each, check_exact=True)
    assert not whole.forecasts.equals(other.forecasts)
    last = tables[1].filter(~later, date=origin).sort("region")["new_deaths"]
    plain, _ = made(tables, start=week(16), nowcast=False)
    assert plain[1].filter(member="baseline", horizon=1)["median"].to_list() == pytest.approx(last)
    assert plain[1].equals(usual[1]) != revised


def test_a_total_that_spans_the_origin_is_not_known_at_it():
    dates = pl.date_range(week(0), week(12), eager=True)
    table = pl.DataFrame({"date": dates, "total_cases": np.arange(len(dates)) * 10.0}).filter(
        pl.col("date") != week(10)
    )
    jump = table.with_columns(pl.col("total_cases") + 5000 * (pl.col("date") > week(10)))
    usual, other = (
        epiroam.forecast_counts(each, until=week(10), check_weeks=0).forecasts
        for each in (table, jump)
    )
    assert_frame_equal(usual, other)


def one_series(values, **options):
    table = long(np.array([values], float), "new_cases").drop("region")
    return epiroam.forecast_counts(table, **{"check_weeks": 0} | options).forecasts


@pytest.mark.parametrize(
    "ending",
    [[3000], [-150], [0], [0, 400], [60, 340], [np.nan, 200], [3000, 200]],
    ids=["dump", "correction", "missed week", "catch-up", "holiday", "gap", "after a dump"],
)
def test_a_flaw_in_the_reports_hardly_moves_the_forecast(ending):
    steady = np.random.default_rng(0).poisson(200, 30).tolist()
    medians = one_series(steady + ending).filter(output_type_id=0.5)["value"]
    assert medians.is_between(140, 300).all()


def test_growth_and_decline_go_on_and_zeros_stay():
    def ahead(values):
        return one_series(values).filter(output_type_id=0.5, horizon=2)["value"].item()

    assert ahead(np.round(20 * 1.3 ** np.arange(15))) > 1.3 * 20 * 1.3**14
    assert ahead(np.round(9000 * 0.8 ** np.arange(15))) < 0.8 * 9000 * 0.8**14
    assert ahead([0] * 12) == 0
    assert one_series([0] * 12)["value"].max() < 10


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.lists(
        st.one_of(st.just(0), st.integers(-50, 50), st.integers(0, 10**7)), min_size=4, max_size=30
    )
)
def test_any_series_gives_ordered_finite_quantiles(values):
    quantiles = one_series(values, counts_are="new")["value"].to_numpy().reshape(4, 23)
    assert (quantiles >= 0).all()
    assert (np.diff(quantiles) >= 0).all()
    assert quantiles[:, 11].max() <= 30 * max(*values, 1)


def test_the_baseline_equals_plain_resampling():
    counts, rng = np.array([[300.0, 340, 310, 420, 390, 385, 500, 460]]), np.random.default_rng(0)
    pool = np.append(np.diff(counts), -np.diff(counts))
    paths = 460 + np.quantile(pool, rng.random((4, 200_000))).cumsum(axis=0)
    ours = baseline_quantiles(epiroam.History(SATURDAY, ["a"], counts, None, {}), 4)[0]
    assert ours == pytest.approx(np.quantile(paths, LEVELS, axis=1).T, abs=12)


def test_an_extra_member_earns_weight_by_being_right():
    cases = world()[0]
    future = np.pad(cases["new_cases"].to_numpy().reshape(12, -1), ((0, 0), (0, 4)), "edge")

    def oracle(history, weeks):
        return future[[int(name[1:]) for name in history.regions], history.counts.shape[1] :][
            :, :weeks
        ]

    result = epiroam.forecast_counts(cases, extra_members={"oracle": oracle}, check_weeks=0)
    assert result.members.filter(member="oracle")["weight"].min() > 0.75
    with pytest.raises(InputError, match='"oracle" gave an array of shape'):
        epiroam.forecast_counts(cases, extra_members={"oracle": lambda *_: [1, 2]})


def test_row_order_threads_and_daily_totals_change_nothing():
    weekly = world(3, 12)[0].with_columns(pl.col("new_cases") * 7)
    daily = weekly.join(pl.DataFrame({"back": range(7)}), how="cross").select(
        "region", date=pl.col("date") - pl.duration(days="back"), new_cases=pl.col("new_cases") / 7
    )
    usual = epiroam.forecast_counts(weekly, threads=1)
    other = epiroam.forecast_counts(daily.sample(fraction=1, shuffle=True, seed=1), threads=2)
    assert_frame_equal(usual.forecasts, other.forecasts)
    assert_frame_equal(usual.scores, other.scores)


def test_regions_that_cannot_be_forecast_are_listed():
    cases = world(3, 12)[0].filter((pl.col("region") != "r1") | (pl.col("date") > week(9)))
    result = epiroam.forecast_counts(cases, covariates=world(2, 12)[2], check_weeks=0)
    assert set(result.forecasts["location"]) == {"r0", "r2"}
    assert [text.rpartition(": ")[2].split()[0] for text in result.warnings] == ['"r2".', '"r1".']


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda t: pl.concat([t, t[3].with_columns(pl.col("new_cases") + 1)]),
            {},
            'again for "r0" with another value',
        ),
        (lambda t: t, {"region": "r11"}, 'no region "r11".\nDid you mean "r1"'),
        (
            lambda t: t.filter(pl.col("date") < week(3)),
            {},
            "3 whole weeks of counts, and a forecast needs 4",
        ),
        (lambda t: t, {"members": "leading"}, "needs a leading series"),
        (lambda t: t, {"week_ends": "monday"}, "end on saturday"),
        (lambda t: t, {"levels": [0.1, 0.5]}, "cannot be scored"),
        (
            lambda t: t,
            {"leading": world(1, 12)[1].with_columns(region=pl.lit("Oz"))},
            "match none of",
        ),
    ],
)
def test_input_that_cannot_be_forecast_is_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        epiroam.forecast_counts(change(world(3, 12)[0]), **options)


def submission(values, levels=FIVE, model="a-b", location="06"):
    return pl.DataFrame({"output_type_id": levels, "value": values}).with_columns(
        model_id=pl.lit(model),
        reference_date=week(0),
        horizon=1,
        location=pl.lit(location),
        output_type=pl.lit("quantile"),
    )


def truth_of(outcome):
    return pl.DataFrame(
        {"location": "California", "date": [week(0), week(1)], "new_cases": [400, outcome]}
    )


def test_the_wis_of_a_worked_example():
    row = epiroam.score_forecasts(
        submission([326, 436, 502, 570, 675]), truth=truth_of(456)
    ).scores.row(0, named=True)
    assert (row["wis"], row["mae"], row["coverage_50"]) == (pytest.approx(26.09), 46, 1)
    assert (row["overprediction"], row["underprediction"]) == (pytest.approx(23 / 2.5), 0)
    assert row["relative_wis"] == pytest.approx(26.09 / 56)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.lists(st.integers(0, 1000), min_size=23, max_size=23), st.integers(-10, 1500))
def test_the_wis_is_twice_the_mean_pinball_loss(values, outcome):
    values = np.sort(values)
    found = epiroam.score_forecasts(submission(values, LEVELS), truth=truth_of(outcome)).scores[
        "wis"
    ][0]
    assert found == pytest.approx(np.mean(2 * ((outcome < values) - LEVELS) * (values - outcome)))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (submission([5, 4, 6, 7, 8]), "is below the one before it"),
        (pl.concat([submission([1, 2, 3, 4, 5]), submission([1, 2, 3, 4, 6])]), "appears again"),
        (submission([1, 2], [0.1, 50]), "no quantile level"),
        (submission([1, 2, 3, 4, 5], location="Oz"), "match none of"),
    ],
)
def test_a_faulty_submission_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        epiroam.score_forecasts(table, truth=truth_of(5))


@pytest.mark.browser
def test_the_files_of_a_backtest_score_as_it_did_and_the_reports_draw(command, tmp_path):
    cases, deaths, mobility = world(4, 22)
    for name, table in [("both", cases.join(deaths, ["region", "date"])), ("mobility", mobility)]:
        table.write_csv(tmp_path / f"{name}.csv")
    counts = tmp_path / "both.csv", "--count-column", "new_deaths"
    inputs = *counts, "--leading", counts[0], "--covariates", tmp_path / "mobility.csv"
    assert command("backtest", *inputs, "--start", week(8), "--out", tmp_path / "past")[0] == 0
    assert (
        command(
            "score", tmp_path / "past/hubverse", "--truth", *counts, "--out", tmp_path / "scored"
        )[0]
        == 0
    )
    ours, again = (
        pl.read_csv(tmp_path / name / "scores.csv").head(2) for name in ("past", "scored")
    )
    assert_frame_equal(ours, again, rel_tol=1e-4)
    one = pl.read_csv(
        tmp_path / f"past/hubverse/model-output/epiroam-ensemble/{week(8)}-epiroam-ensemble.csv"
    )
    assert (
        " ".join(one.columns)
        == "reference_date target horizon location target_end_date output_type output_type_id value"
    )
    assert one.height == 4 * 4 * 23
    status, out, _ = command("forecast", *inputs, "--out", tmp_path / "next")
    assert (status, "earlier weeks" in out) == (0, True)
    assert_every_chart_draws(tmp_path / "next/report.html", tmp_path, at_least=8)


def test_submissions_may_count_horizons_from_zero(command, demo, tmp_path):
    cases = demo / "synthetic/cases.csv"
    assert command("forecast", cases, "--first-horizon", 0, "--out", tmp_path)[0] == 0
    (file,) = tmp_path.glob("hubverse/model-output/*/*.csv")
    sent, own = pl.read_csv(file), pl.read_csv(tmp_path / "forecasts.csv")
    assert sent["target_end_date", "value"].equals(own["target_end_date", "value"])
    assert sent["horizon"].unique().sort().to_list() == [0, 1, 2, 3]
    assert file.name[:10] == sent["reference_date"][0] == sent["target_end_date"][0]


def test_horizons_of_an_unknown_unit_are_refused():
    table = submission([1, 2, 3, 4, 5]).drop("target_end_date", strict=False)
    with pytest.raises(InputError, match="weeks or days"):
        epiroam.score_forecasts(table.with_columns(target=pl.lit("inc hosp")), truth=truth_of(3))


def test_an_onset_does_not_blow_up_the_intervals():
    rise = np.round(np.minimum(0.02 * 8.0 ** np.arange(9), 15_000) * np.c_[1:7].astype(float))
    ahead = epiroam.forecast_counts(long(rise), check_weeks=0).forecasts.filter(location="r0")
    assert ahead.filter(output_type_id=0.975)["value"].max() < 50 * rise[0, -1]


def test_the_real_hub_files_give_the_known_scores(data):
    hub = data / "forecast/hub"
    truth = hub / "hub_truth_final_inc_death_2020.csv.gz"
    result = epiroam.score_forecasts(hub / "hub_forecasts_inc_death_2020.csv.gz", truth=truth)
    table = result.scores["forecasts", "wis", "mae", "coverage_50", "coverage_95"].to_numpy()
    assert table == pytest.approx(
        np.array([[6120, 46.478, 66.334, 0.455, 0.813], [6120, 29.877, 47.325, 0.465, 0.864]]),
        abs=6e-4,
    )
    assert result.scores_by_horizon["wis"][4:].to_list() == pytest.approx(
        [21.34, 26.19, 32.26, 39.72], abs=0.006
    )
    legacy = epiroam.score_forecasts(
        hub / "2020-06-29-COVIDhub-ensemble.csv.gz", truth=truth, levels=FIVE
    )
    same_week = result.scores_by_date.filter(
        model_id="COVIDhub-ensemble", reference_date=dt.date(2020, 6, 27)
    )
    assert legacy.scores_by_date.row(0)[:3] == same_week.row(0)[:3]
    assert legacy.scores["wis"][0] == pytest.approx(same_week["wis"].item(), rel=1e-4)


def test_the_default_matches_the_hub_ensemble_on_the_hub_dates(data):
    folder = data / "forecast"
    result = epiroam.backtest_forecasts(
        folder / "hub/hub_truth_asof_inc_death_2020.csv.gz",
        leading=folder / "jhu/us_states_daily_vintages_2020.csv.gz",
        truth=folder / "hub/hub_truth_final_inc_death_2020.csv.gz",
        start="2020-06-06",
        levels=FIVE,
    )
    own, baseline = result.scores.head(2).to_dicts()
    assert own["forecasts"] == 6120
    assert baseline["wis"] == pytest.approx(46.478, rel=0.01)
    assert own["wis"] / 46.478 <= 0.643
    assert (own["coverage_50"], own["coverage_95"]) == pytest.approx((0.5, 0.95), abs=0.05)


def test_a_hubs_folder_keeps_earlier_rounds_and_other_files(command, demo, write, tmp_path):
    theirs = write("hubverse/hub-config/tasks.json", "{}")
    for until in ("2024-05-04", "2024-05-11"):
        assert (
            command("forecast", demo / "synthetic/cases.csv", "--until", until, "--out", tmp_path)[
                0
            ]
            == 0
        )
    assert theirs.exists()
    assert len(list(tmp_path.glob("hubverse/model-output/*/*.csv"))) == 2
    assert (
        epiroam.score_forecasts(tmp_path, truth=demo / "synthetic/cases.csv").scores["forecasts"][0]
        == 4
    )


def test_weeks_may_be_iso_weeks_or_pandas_periods_and_a_dump_is_no_running_total():
    values, first = [100, 95, 104, 98, 110, 101, 92, 99, 103, 97] * 3 + [1000], dt.date(2022, 10, 2)
    dates = [first + dt.timedelta(weeks=k) for k in range(len(values))]
    forms = [
        pl.DataFrame({"date": dates, "cases": values}),
        pl.DataFrame({"week": [f"{day:%G-W%V}" for day in dates], "cases": values}),
        pd.Series(values, pd.period_range(first, periods=len(values), freq="W"), name="cases"),
    ]
    plain, *others = (epiroam.forecast_counts(each, check_weeks=0) for each in forms)
    assert plain.weekly["count"].to_list() == values
    assert all(each.forecasts.equals(plain.forecasts) for each in others)


def test_later_rows_of_a_sparse_covariate_change_no_earlier_forecast():
    rng = np.random.default_rng(0)
    counts = long(rng.poisson(500, (1, 30))).drop("region")
    daily = pl.DataFrame({"date": pl.date_range(week(-1), week(29), eager=True)})
    daily = daily.with_columns(visits=rng.uniform(50, 150, daily.height))
    twice = pl.col("date").dt.weekday().is_in([3, 7])
    sparse, filled = (
        epiroam.forecast_counts(
            counts, covariates=daily.filter(kept), until=week(20), check_weeks=0
        )
        for kept in (twice, twice | (pl.col("date") > week(21)))
    )
    assert sparse.forecasts.equals(filled.forecasts)


def test_each_file_has_its_own_flag_for_running_totals():
    rising = long(np.array([[3.0, 5, 9, 14, 25, 41, 70, 118, 190, 320]]))
    options = {"counts_are": "new", "truth": rising}
    with pytest.raises(InputError, match='truth_are="new"'):
        epiroam.backtest_forecasts(rising, **options)
    assert epiroam.backtest_forecasts(rising, **options, truth_are="new").weekly["count"][-1] == 320


def test_scores_of_unlike_things_come_with_a_warning():
    ours = submission([1, 2, 3, 4, 5]).with_columns(target=pl.lit("wk inc death"))
    theirs = ours.with_columns(model_id=pl.lit("c-d"), horizon=0, reference_date=week(1))
    said = " ".join(epiroam.score_forecasts([ours, theirs], truth=truth_of(3)).warnings)
    assert "count different things" in said
    assert "horizons start at" in said
