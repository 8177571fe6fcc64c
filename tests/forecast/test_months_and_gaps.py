"""Monthly series; and regions that start late, lack the newest weeks or pause."""

import calendar
import datetime as dt

import numpy as np
import polars as pl
import pytest
from weekly_counts import long, week

import epiroam
from epiroam import InputError

QUICK = {"members": "trend", "check_weeks": 0}
FIRSTS = pl.date_range(dt.date(2030, 1, 1), dt.date(2031, 12, 1), "1mo", eager=True)
CASES = np.random.default_rng(0).poisson(200 + 100 * np.sin(np.arange(24) * np.pi / 6))
MONTHLY = pl.DataFrame({"date": FIRSTS, "cases": CASES})
ENDS = [dt.date(2032, 1, 31), dt.date(2032, 2, 29), dt.date(2032, 3, 31)]


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%Y-%m"])
def test_months_are_forecast_to_their_last_days(spelling):
    table = MONTHLY.with_columns(pl.col("date").dt.strftime(spelling))
    result = epiroam.forecast_counts(table, months=3, **QUICK)
    assert result.weekly["count"].to_list() == CASES.tolist()
    medians = result.forecasts.filter(output_type_id=0.5)
    assert medians["reference_date", "target", "horizon", "target_end_date"].rows() == [
        (dt.date(2031, 12, 31), "month inc cases", k + 1, end) for k, end in enumerate(ENDS)
    ]


def test_days_add_up_to_whole_months_on_request():
    days = pl.date_range(dt.date(2031, 1, 10), dt.date(2031, 8, 20), eager=True)
    table = pl.DataFrame({"date": days, "new_cases": days.dt.day()})
    result = epiroam.forecast_counts(table, months=1, **QUICK)
    lengths = [calendar.monthrange(2031, month)[1] for month in range(2, 8)]
    assert result.weekly["count"].to_list() == [n * (n + 1) / 2 for n in lengths]
    assert "20 days after 2031-07-31 make no whole month" in " ".join(result.warnings)


@pytest.mark.slow
def test_a_monthly_backtest_sees_other_series_by_month_and_scores_the_right_months():
    sundays = pl.date_range(dt.date(2030, 1, 6), dt.date(2031, 12, 28), "1w", eager=True)
    leading = pl.DataFrame({"date": sundays, "new_cases": 70})
    rain = pl.DataFrame({"date": FIRSTS.dt.strftime("%Y-%m"), "rain": np.arange(24) + 50.0})
    seen = {}

    def spy(history, months):
        if history.covariates:
            seen[history.origin] = history.leading[0, -1], history.covariates["rain"][0, -1]
        return np.zeros((1, months))

    result = epiroam.backtest_forecasts(
        MONTHLY,
        leading=leading,
        covariates=rain,
        extra_members={"spy": spy},
        members="baseline",
        months=2,
        start="2031-09-01",
    )
    assert seen[dt.date(2031, 2, 28)] == (280, 63)
    assert seen[dt.date(2031, 12, 31)] == (310, 73)
    errors = result.scores_by_horizon.filter(model_id="epiroam-baseline")["mae"]
    assert errors.to_list() == pytest.approx(
        [np.abs(CASES[20 + h :] - CASES[20:-h]).mean() for h in (1, 2)]
    )


@pytest.mark.slow
def test_a_month_under_way_is_noticed_or_left_out():
    cut_short = MONTHLY.with_columns(cases=np.append(CASES[:-1], 20))
    said = " ".join(epiroam.forecast_counts(cut_short, **QUICK).warnings)
    assert "The last month looks incomplete: from 2031-12-01 there are 20" in said
    assert not epiroam.forecast_counts(MONTHLY, **QUICK).warnings
    for table, options in [
        (cut_short, {"drop_last": "auto"}),
        (cut_short.with_columns(as_of=dt.date(2031, 12, 5)), {}),
    ]:
        result = epiroam.forecast_counts(table, **QUICK, **options)
        assert result.forecasts["reference_date"][0] == dt.date(2031, 11, 30)


def test_periods_that_do_not_fit_are_refused():
    weeks = long(CASES[None], "new_cases").drop("region")
    with pytest.raises(InputError, match="weeks do not add up to months"):
        epiroam.forecast_counts(weeks, months=2)
    with pytest.raises(InputError, match="by week needs daily or weekly"):
        epiroam.forecast_counts(weeks, leading=MONTHLY)
    with pytest.raises(InputError, match="quarterly counts"):
        epiroam.forecast_counts(MONTHLY.gather_every(3))


def test_every_region_at_every_origin_has_a_fresh_forecast_or_a_row_that_says_why_not():
    values = np.random.default_rng(1).poisson(80, (6, 70)).astype(float)
    values[1, :66] = values[2, -2:] = values[3, 6:] = np.nan
    result = epiroam.backtest_forecasts(long(values), members="trend", start=week(65))
    gaps = result.forecast_gaps
    late = gaps.filter(location="r1")
    assert late["reason"].to_list() == ["no value yet", *["too few values"] * 3]
    assert gaps.filter(location="r2").drop("location", "reason").rows() == [
        (week(68), True, week(67), 1),
        (week(69), True, week(67), 2),
    ]
    assert gaps.filter(location="r3")["reason"].to_list() == ["silent for too long"] * 5
    pairs = pl.concat(
        table.select("reference_date", "location").unique()
        for table in (result.forecasts, gaps.filter(has_forecast=False))
    )
    assert pairs.height == pairs.n_unique() == 6 * 5
    assert "Of 30 pairs of region and origin, 9 had no forecast" in " ".join(result.warnings)


@pytest.mark.slow
def test_regions_that_pause_in_summer_do_not_hold_up_the_others():
    values = np.random.default_rng(2).poisson(80, (5, 20)).astype(float)
    values[2:, 12:] = np.nan
    result = epiroam.backtest_forecasts(long(values), members="trend", start=week(11))
    assert result.forecasts["reference_date"].unique().sort().to_list() == [
        week(k) for k in (11, *range(14, 20))
    ]
    assert f'in time: "{week(12)}", "{week(13)}".' in " ".join(result.warnings)


@pytest.mark.slow
def test_vintages_of_rates_may_reach_further_back_and_change_their_unit():
    rates = np.random.default_rng(3).uniform(5, 9, (2, 40)).round(2)
    restated = rates * [[1], [1000]]
    issues = [(rates, 20, 37), (restated, 0, 38), (restated, 0, 39)]
    table = pl.concat(
        long(values, "value")
        .filter(pl.col("date").is_between(week(first), week(last)))
        .with_columns(as_of=week(last))
        for values, first, last in issues
    )
    seen = {}

    def spy(history, weeks):
        seen[history.origin] = history.counts.copy()
        return np.ones((2, weeks))

    result = epiroam.backtest_forecasts(table, members=(), extra_members={"spy": spy})
    assert np.isnan(seen[week(37)][:, :20]).all()
    assert seen[week(37)][:, 20:] == pytest.approx(rates[:, 20:38])
    assert seen[week(38)] == pytest.approx(restated[:, :39])
    assert f'{week(38)} multiplies the past values of "r1" by about 1,000' in " ".join(
        result.warnings
    )


@pytest.mark.slow
def test_a_region_is_forecast_after_a_long_summer_and_with_more_doubt():
    values = np.random.default_rng(4).poisson(300, (4, 70)).astype(float)
    values[3, -35:] = np.nan
    result = epiroam.forecast_counts(long(values), total="All", history=long(values), check_weeks=0)
    assert result.forecast_gaps["location", "has_forecast", "periods_behind"].rows() == [
        ("r3", True, 35)
    ]
    first = result.forecasts.filter(horizon=1)["value"].to_numpy().reshape(5, 23)
    assert np.ptp(first[3]) > np.ptp(first[:3], axis=1).max()
    assert first[4, 11] == pytest.approx(first[:3, 11].sum(), abs=1e-3)
