"""Coherent totals, thresholds, and the chances of a rise, a fall and of passing them."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from browser import assert_every_chart_draws
from polars.testing import assert_frame_equal
from scipy import stats
from weekly_counts import long, week, world

import epiroam
from epiroam import InputError
from epiroam.core.scores import LEVELS
from epiroam.forecast.outlook.distribution import Distributions
from epiroam.forecast.outlook.seasons import season_thresholds
from epiroam.forecast.outlook.totals import find_total, sum_of_regions
from epiroam.forecast.series.period import MONTH, WEEK

QUICK = {"members": "trend", "check_weeks": 0}
PARTS = world(4, 16)[0]["new_cases"].to_numpy().reshape(4, -1).astype(float)


def medians(result):
    rows = result.forecasts.filter(output_type_id=0.5)
    return rows["value"].to_numpy().reshape(rows["location"].n_unique(), -1)


def test_a_total_in_the_file_has_the_sum_of_the_medians():
    result = epiroam.forecast_counts(long(np.vstack([PARTS, PARTS.sum(axis=0)])), **QUICK)
    assert medians(result)[-1] == pytest.approx(medians(result)[:-1].sum(axis=0), abs=1e-3)
    assert (np.diff(result.forecasts["value"].to_numpy().reshape(-1, 23)) >= 0).all()


@pytest.mark.slow
def test_a_total_keeps_the_cases_that_are_in_no_region():
    table = long(np.vstack([PARTS, 1.125 * PARTS.sum(axis=0)]).round())
    table = table.with_columns(pl.col("region").replace("r4", "total"))
    found = medians(epiroam.forecast_counts(table, **QUICK))
    assert found[-1] == pytest.approx(1.125 * found[:-1].sum(axis=0), rel=1e-3)


def test_a_total_is_added_on_request_as_if_the_file_had_it():
    added = epiroam.forecast_counts(long(PARTS), total="r4", **QUICK)
    given = long(np.vstack([PARTS, PARTS.sum(axis=0)]))
    assert_frame_equal(added.forecasts, epiroam.forecast_counts(given, **QUICK).forecasts)
    with pytest.raises(InputError, match='"r4" is the total of the other regions already'):
        epiroam.forecast_counts(given, total="All")
    with pytest.raises(InputError, match="rates, which do not add up"):
        epiroam.forecast_counts(long(PARTS, "rate"), total="All")


def test_a_capital_with_half_of_the_cases_is_no_total():
    rng = np.random.default_rng(0)
    for _ in range(200):
        counts = rng.poisson([[600], *[[100]] * 6], (7, 26)).astype(float)
        assert find_total("abcdefg", counts) is None


def test_a_sum_waits_for_a_late_region_but_not_for_one_that_has_paused():
    counts = np.array([[1.0] * 7, [np.nan, 10, np.nan, np.nan, np.nan, 10, 10]])
    assert sum_of_regions(counts) == pytest.approx([1, 11, np.nan, np.nan, 1, 11, 11], nan_ok=True)


def test_a_total_says_that_it_lacks_a_region_that_has_paused():
    counts = PARTS.copy()
    counts[1, -5:] = np.nan
    options = QUICK | {"members": "neural", "total": "All"}
    result = epiroam.forecast_counts(long(counts, "new_cases"), **options)
    assert medians(result)[4] == pytest.approx(medians(result)[[0, 2, 3]].sum(axis=0), abs=1e-3)
    assert any('"All" does not add those of "r1"' in text for text in result.warnings)


def test_chances_follow_the_distribution_that_the_quantiles_are_of():
    law = stats.gamma(6, scale=10)
    limits = np.linspace(1, 220, 80)
    made = Distributions(np.tile(law.ppf(LEVELS), (80, 1)), are_counts=False, upper=None)
    found = 1 - made.below(limits[:, None], inclusive=True)[:, 0]
    assert found == pytest.approx(law.sf(limits), abs=0.004)
    assert (np.diff(found) < 0).all()


def poisson_of(mean):
    return lambda history, weeks: np.tile(stats.poisson(mean).ppf(LEVELS), (1, weeks, 1))


@pytest.mark.parametrize(("mean", "last"), [(0.3, 0), (3, 3), (40, 44)])
def test_a_count_may_rise_fall_or_stay(mean, last):
    table = long(np.array([[2.0, 0, 5, 1, last]]), "new_cases")
    own = {"extra_members": {"own": poisson_of(mean)}, "members": (), "check_weeks": 0}
    chances = dict(epiroam.forecast_counts(table, **own).chances["event", "chance"].rows())
    law = stats.poisson(mean)
    assert chances == pytest.approx({"rise": law.sf(last), "fall": law.cdf(last - 1)}, abs=0.03)


def test_thresholds_come_for_all_from_a_table_and_by_name():
    table = pl.DataFrame({"region": ["r1", "r2"], "capacity": [20, 30]})
    result = epiroam.forecast_counts(
        long(PARTS), threshold=[1e6, "r2=2.5"], thresholds=table, change=10, **QUICK
    )
    first = result.chances.filter(horizon=1)
    assert first.filter(event="threshold")["threshold", "chance"].rows() == [
        (1e6, 0.001),
        (20, 0.999),
        (2.5, 0.999),
        (1e6, 0.001),
    ]
    assert first.filter(event="fall")["threshold"].to_list() == pytest.approx(0.9 * PARTS[:, -1])


@pytest.mark.parametrize(
    ("threshold", "message"),
    [("1,200", "a number such as"), ({"r9": 5}, 'no region "r9"'), ([1, 2], "one number for all")],
)
def test_a_faulty_threshold_is_refused(threshold, message):
    with pytest.raises(InputError, match=message):
        epiroam.forecast_counts(long(PARTS), threshold=threshold)


def test_a_threshold_in_per_cent_needs_its_sign_for_proportions():
    result = epiroam.forecast_counts(long(PARTS / 1e5, "share"), threshold="5%", **QUICK)
    assert set(result.chances.filter(event="threshold")["threshold"]) == {0.05}
    with pytest.raises(InputError, match="cannot be passed"):
        epiroam.forecast_counts(long(PARTS / 1e5, "share"), threshold=5)


def seasons_of(peaks, first_month=7):
    """By month: 2, 3 or 4 out of season, and then a half, all and a half of the peak."""
    years = [
        [1, 2, 3, 2 + k % 3, 2, top / 2, top, top / 2, 3, 2, 1, 1] for k, top in enumerate(peaks)
    ]
    start = (dt.date(2030, first_month, 1) - dt.date(1970, 1, 1)).days
    values = np.array([[*np.ravel(years), 1, 2, 3]], float)
    return values, MONTH.shifted(start, np.arange(values.size))


@pytest.mark.parametrize("first_month", [1, 7])
def test_the_thresholds_of_past_seasons_in_a_worked_example(first_month):
    # Of four seasons, the two highest months count. The one without an epidemic does not.
    found = season_thresholds(*seasons_of([100, 200, 5, 400, 200], first_month), MONTH)[0]
    before = np.array([3, 2, 3, 3, 3, 2, 3, 3])
    logs = np.log([100, 50, 200, 100, 400, 200, 200, 100])
    assert found[0] == pytest.approx(before.mean() + 1.645 * before.std(ddof=1), rel=1e-3)
    intensity = np.exp(logs.mean() + np.array([-0.2533, 1.2816, 1.96]) * logs.std(ddof=1))
    assert found[1:] == pytest.approx(intensity, rel=1e-3)


def test_the_season_under_way_sets_no_threshold():
    values, ends = seasons_of([100, 200, 400, 9000])
    until = 3 * 12 + 8
    early = season_thresholds(values[:, :until], ends[:until], MONTH)
    assert early[0, 1] < 400
    assert np.isnan(season_thresholds(values[:, :30], ends[:30], MONTH)).all()
    assert np.isnan(season_thresholds(np.zeros((1, 300)), 7 * np.arange(300), WEEK)).all()


@pytest.mark.slow
def test_nothing_after_an_origin_changes_its_total_or_its_chances():
    rng = np.random.default_rng(0)
    parts = rng.poisson(20 + 300 * np.sin(np.arange(215) * np.pi / 52) ** 8, (3, 215))
    usual = np.vstack([parts, parts.sum(axis=0)]).astype(float)
    other = usual.copy()
    other[:, 211:] = rng.poisson(5000, (4, 4))
    first, second = (
        epiroam.backtest_forecasts(long(each), members="trend", start=week(210))
        for each in (usual, other)
    )
    assert "very_high" in first.chances["event"]
    for name in "forecasts", "chances":
        tables = (each.tables()[name].filter(reference_date=week(210)) for each in (first, second))
        assert_frame_equal(*tables)


@pytest.mark.slow
def test_brier_scores_are_those_of_the_published_chances():
    result = epiroam.backtest_forecasts(long(PARTS), members="trend", start=week(12))
    outcomes = result.weekly.rename({"date": "target_end_date"})
    rises = result.chances.filter(event="rise").join(outcomes, ["location", "target_end_date"])
    errors = rises["chance"] - (rises["count"] > rises["threshold"]).cast(float)
    row = result.chance_scores.row(0, named=True)
    assert (row["forecasts"], row["brier"]) == (24, pytest.approx((errors**2).mean()))
    assert result.chance_calibration.filter(event="rise")["forecasts"].sum() == 24


@pytest.mark.browser
def test_the_page_of_monthly_shares_with_gaps_speaks_of_them_and_draws(command, tmp_path):
    months = pl.date_range(dt.date(2030, 1, 1), dt.date(2034, 12, 1), "1mo", eager=True)
    wave = 3 + 40 * np.sin(np.arange(60) * np.pi / 12) ** 6 + np.random.default_rng(0).random(60)
    table = pl.DataFrame({"month": months.dt.strftime("%Y-%m"), "percent_positive": wave.round(1)})
    parts = table.with_columns(region=pl.lit("Ash")), table[:-1].with_columns(region=pl.lit("Elm"))
    pl.concat(parts).write_csv(tmp_path / "a.csv")
    flags = "--members", "trend", "--threshold", "20%", "--months", 2, "--out", tmp_path / "out"
    status, said, _ = command("forecast", tmp_path / "a.csv", *flags)
    assert status == 0
    assert f'"percent positive" was {wave[-1]:.1f}% in December 2034. For February 2035' in said
    assert "week" not in said
    body = assert_every_chart_draws(tmp_path / "out/report.html", tmp_path, at_least=9)
    assert "Monthly shares ahead" in body
    assert "starts from an earlier value" in body
