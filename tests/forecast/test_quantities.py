"""Counts, rates and shares: how each is told, made into weeks, and kept within its bounds."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from weekly_counts import long, week

import epiroam
from epiroam import InputError
from epiroam.core.results import Messages
from epiroam.forecast.data import read_inputs
from epiroam.forecast.settings import ForecastSettings

WAVE = np.array([1.1, 1.3, 1.2, 1.9, 2.7, 2.4, 3.3, 2.9, 2.1, 2.3, 1.6, 1.4])
QUICK = {"members": "trend", "check_weeks": 0}


def inputs_of(table, **options):
    return read_inputs(table, None, None, None, ForecastSettings.checked(options), Messages())


def weekly(name, values):
    return long(np.atleast_2d(values), name)


def daily(name, values):
    dates = [week(0) + dt.timedelta(k + 1) for k in range(len(values))]
    return pl.DataFrame({"date": dates, name: values}, nan_to_null=True)


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("value", np.round(WAVE * 10), "counts"),
        ("cases_per_district", np.round(WAVE * 10), "counts"),
        ("estimated_cases", WAVE * 101, "counts"),
        ("value", WAVE * 101, "rates"),
        ("incidence", WAVE / 10, "rates"),
        ("cases_per_100k", np.round(WAVE * 10), "rates"),
        ("positive_per_100_000", WAVE, "rates"),
        ("tasa", WAVE, "rates"),
        ("value", WAVE / 100, "proportions"),
        ("positive_rate", WAVE / 10, "proportions"),
        ("positivity", np.round(WAVE * 10), "percentages"),
        ("% weighted ILI", WAVE, "percentages"),
        ("percent_visits", WAVE / 10, "percentages"),
    ],
)
def test_names_and_values_tell_what_a_series_is(name, values, expected):
    found = inputs_of(weekly(name, values))
    assert found.counts.values_are == expected
    assert f"weekly {'new ' * (expected == 'counts')}{expected}" in found.counts.description
    assert found.truth[0, :12] == pytest.approx(values)


def test_per_cent_signs_are_read():
    table = weekly("ili", WAVE / 10).with_columns(pl.format("{} %", pl.col("ili").round(2)))
    found = inputs_of(table)
    assert (found.archive.quantity.upper, found.truth[0, 0]) == (100, 0.11)


@pytest.mark.parametrize(
    ("table", "answer"),
    [
        (daily("value", np.repeat(WAVE, 3)), "counts"),
        (weekly("percent", WAVE / 4), "proportions"),
        (weekly("value", 100 - WAVE), "percentages"),
        (weekly("value", np.tile(WAVE, 3).cumsum()), "rates"),
    ],
)
def test_two_plausible_readings_are_a_question_that_the_flag_settles(table, answer):
    with pytest.raises(InputError, match=f"--values-are={answer}"):
        inputs_of(table)
    assert inputs_of(table, values_are=answer).counts.values_are == answer


def test_rising_rates_are_no_running_total_unless_they_are_called_so():
    rising = WAVE.cumsum()
    for name in "value", "total_rate":
        assert inputs_of(weekly(name, rising)).truth[0, :12] == pytest.approx(rising)
    assert inputs_of(weekly("cumulative_rate", rising)).truth[0, :11] == pytest.approx(WAVE[1:])
    with pytest.raises(InputError, match="no running total"):
        inputs_of(weekly("percent", rising), counts_are="cumulative")


def test_a_week_of_daily_shares_is_their_mean_even_without_weekends():
    values = np.random.default_rng(0).uniform(5, 9, (6, 7))
    values[:, [0, 6]] = np.nan
    values[-1, 5] = np.nan  # the last week is under way
    found = inputs_of(daily("percent", values.ravel()), week_ends="saturday")
    assert found.truth[0, 1:5] == pytest.approx(np.nanmean(values, axis=1)[1:5])
    assert np.isnan(found.truth[0, 5])


@pytest.mark.parametrize("options", [{}, {"add_rows": True}, {"region_column": "none"}])
def test_rates_are_never_added_over_strata(options):
    ages = pl.concat(
        weekly("value", WAVE * k).with_columns(age=pl.lit(age))
        for k, age in [(1, "0-64"), (3, "65+")]
    )
    with pytest.raises(InputError, match=r"cannot be added up|appears again") as caught:
        inputs_of(ages, **{"region_column": "region"} | options)
    assert "--add-rows" not in caught.value.remedy
    whole = weekly("value", WAVE * 1.4).with_columns(age=pl.lit("Total"))
    found = inputs_of(pl.concat([ages, whole]), **{"region_column": "region"} | options)
    assert found.truth[0, :12] == pytest.approx(WAVE * 1.4)


def test_a_value_beyond_its_bounds_is_refused():
    with pytest.raises(InputError, match=r'is 1\.1 for "r0" on 2031-01-04.*within 0 and 1'):
        inputs_of(weekly("value", WAVE), values_are="proportions")


@pytest.mark.parametrize("upper", [1, 100])
def test_a_share_that_climbs_to_its_bound_stays_within_it(upper):
    share = upper / (1 + np.exp(-0.6 * (np.arange(12) - 6.5)))
    result = epiroam.forecast_counts(weekly("share", share), **QUICK)
    assert result.forecasts["value"].max() == upper
    assert result.members["median"].max() <= upper


def test_a_tiny_share_keeps_its_digits():
    result = epiroam.forecast_counts(weekly("share", WAVE / 1e5), members="baseline", check_weeks=0)
    assert result.forecasts.filter(output_type_id=0.5)["value"].to_list() == [1.4e-5] * 4
