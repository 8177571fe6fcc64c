"""The members that learn how waves turn, --history, and the blend."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import special
from train_wave_prior import WORLDS, examples_of
from weekly_counts import long, week, world

import epiroam
from epiroam import InputError
from epiroam.core.scores import LEVELS
from epiroam.forecast.ensemble import blend
from epiroam.forecast.members.waves import boosted, network
from epiroam.forecast.members.waves.features import Series, case_sizes, describe

PEAK = 30
"""The week of each year at which `sawtooth` turns."""


def sawtooth(years, regions=8, seed=0, peak=PEAK):
    """Unlike the simulations of the prior: steady growth, and a collapse in a fixed week."""
    rng = np.random.default_rng(seed)
    since = (np.arange(round(52.18 * years)) - peak) % 52.18
    logs = np.maximum(3 - 0.7 * since, 3 - 0.2 * (52.18 - since)).clip(0)
    return rng.poisson(rng.uniform(40, 200, (regions, 1)) * np.exp(logs)).astype(float)


def older(values, years_before):
    back = dt.timedelta(weeks=round(52.18 * years_before))
    return long(values, "index").with_columns(pl.col("date") - back, "old " + pl.col("region"))


def medians(result, horizon=3):
    return result.forecasts.filter(output_type_id=0.5, horizon=horizon)["value"].to_numpy()


def test_the_gradients_are_those_of_the_pinball_loss():
    rng = np.random.default_rng(0)
    weights = {
        name: values + rng.normal(0, 0.3, values.shape)
        for name, values in network.random_weights(5, 7, rng).items()
    }
    growth = np.where(rng.random((30, 12)) < 0.2, np.nan, rng.normal(size=(30, 12)))
    batch = network.Examples(rng.normal(size=(30, 5)), growth, rng.random(30))

    def loss(w):
        hidden = np.maximum(batch.features @ w["first"] + w["first_bias"], 0)
        hidden = np.maximum(hidden @ w["second"] + w["second_bias"], 0)
        made = hidden @ w["last"] + w["last_bias"] + batch.features @ w["shortcut"]
        errors = growth[..., None] - made.reshape(30, 12, -1)
        pinball = np.nansum(np.maximum(network.KNOTS * errors, (network.KNOTS - 1) * errors), 2)
        return batch.importance @ pinball @ np.arange(1, 13) ** -0.75 / 30

    for name, slope in network.gradients(weights, batch).items():
        step = rng.normal(0, 1e-7, slope.shape)
        change = loss(weights | {name: weights[name] + step}) - loss(weights)
        assert change == pytest.approx((slope * step).sum(), rel=1e-3)


def test_the_stored_prior_fits_todays_features_on_worlds_that_it_has_not_seen():
    fresh = network.Examples.joined([examples_of(WORLDS + seed) for seed in range(40)])
    made = network.mean_prediction(network.priors(), fresh.features)[:, 3]
    came = fresh.growth[:, 3]
    made, came = made[np.isfinite(came)], came[np.isfinite(came)]
    assert np.abs(came - made[:, 4]).mean() < 0.75 * np.abs(came).mean()
    assert ((made[:, 2] < came) & (came < made[:, 6])).mean() == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_features_depend_neither_on_later_values_nor_on_units(seed):
    rng = np.random.default_rng(seed)
    values, leading = rng.gamma(0.7, 3, (2, 5, 170)) * (rng.random((2, 5, 170)) > 0.2)
    values[rng.random(values.shape) < 0.2] = np.nan
    origins = np.sort(rng.choice(170, 6, replace=False))
    whole = describe(Series(values, False, 52.18, leading), origins).table
    units = rng.lognormal(0, 5, (5, 1))
    for k, origin in enumerate(origins[origins > 10], (origins <= 10).sum()):
        cut = Series((units * values)[:, : origin + 1], False, 52.18, leading[:, : origin + 1])
        assert describe(cut, origins[[k]]).table[:, 0] == pytest.approx(whole[:, k], abs=1e-5)


def test_the_size_of_a_case_is_recovered_from_a_rate():
    counts = np.random.default_rng(0).poisson(np.linspace(50, 400, 80), (200, 80))
    found = case_sizes(counts * 0.003, are_counts=False)[:, -1]
    assert np.median(found) == pytest.approx(0.003, rel=0.25)


def test_a_rate_has_the_same_forecast_in_any_unit():
    rates = sawtooth(0.25, regions=3) / 7
    one, other = (
        epiroam.forecast_counts(long(rates * unit, "ili"), values_are="rates", check_weeks=0)
        for unit in (1, 0.001)
    )
    expected = one.forecasts["value"].to_numpy() / 1000
    assert other.forecasts["value"].to_numpy() == pytest.approx(expected, rel=2e-3)


@pytest.mark.slow
def test_history_on_another_scale_teaches_a_turn_and_the_other_hemisphere_does_no_harm():
    counts = sawtooth(2)
    origin = 52 + PEAK - 1
    known, came = long(counts[:, : origin + 1]), counts[:, origin + 3]

    def errors(history):
        result = epiroam.forecast_counts(known, history=history, check_weeks=0)
        made = result.members.filter(horizon=3).partition_by("member", as_dict=True)
        made = {name: each["median"].to_numpy() for (name,), each in made.items()}
        made["ensemble"] = medians(result)
        return {name: np.abs(np.log(each / came)).mean() for name, each in made.items()}

    without = errors(None)
    alike = errors(older(sawtooth(6, seed=1) / 977, 6))
    opposite = errors(older(sawtooth(6, seed=1, peak=PEAK - 26) / 977, 6))
    assert without["trend"] > 1
    for name in ("neural", "boosted", "ensemble"):
        assert alike[name] < 0.6 * without[name]
        assert opposite[name] < 1.1 * without[name]


@pytest.mark.slow
def test_neither_later_history_nor_its_later_vintages_nor_threads_change_a_forecast():
    counts, origin = long(sawtooth(0.6, regions=3)), week(20)
    history = older(sawtooth(3, regions=4, seed=1), 2).with_columns(as_of=pl.col("date"))
    revised = history.with_columns(pl.col("index").reverse(), as_of=week(60))

    def made(history, **options):
        result = epiroam.backtest_forecasts(counts, history=history, start=origin, **options)
        return [each.filter(reference_date=origin) for each in (result.forecasts, result.members)]

    known = history.filter(pl.col("date") <= origin)
    usual = made(known, threads=1)
    for ours, theirs in zip(usual, made(pl.concat([history, revised]), threads=2), strict=True):
        assert_frame_equal(ours, theirs, check_exact=True)
    for name in ("neural", "boosted"):
        assert not usual[1].filter(member=name).equals(made(None)[1].filter(member=name))


def test_history_that_cannot_teach_is_refused_or_warned_of():
    counts = long(sawtooth(0.2, regions=2))
    options = {"members": "neural", "check_weeks": 0}
    with pytest.raises(InputError, match="5 whole weeks, which is too few"):
        epiroam.forecast_counts(counts, history=older(sawtooth(0.1), 1), **options)
    with pytest.raises(InputError, match="none was given"):
        epiroam.forecast_counts(counts, history_column="ili", **options)
    later = epiroam.forecast_counts(counts, history=older(sawtooth(1), -1), **options)
    assert any("Later dates are never used" in text for text in later.warnings)


def test_a_fall_in_mobility_that_drives_growth_lowers_the_neural_forecast():
    cases, _, mobility = world(6, 24)
    fallen = pl.when(pl.col("date") == week(23)).then(pl.col("mobility") - 40).otherwise("mobility")
    usual, lower = (
        medians(epiroam.forecast_counts(cases, covariates=each, members="neural", check_weeks=0))
        for each in (mobility, mobility.with_columns(fallen))
    )
    assert (lower < usual).all()
    assert np.median(lower / usual) < 0.7


def test_a_region_that_has_paused_is_forecast_less_surely():
    counts = np.random.default_rng(0).poisson(300, (4, 24)).astype(float)
    counts[0, -12:] = np.nan
    made = epiroam.forecast_counts(long(counts), check_weeks=0).forecasts.filter(horizon=1)
    lower, upper = (made.filter(output_type_id=each)["value"].to_numpy() for each in (0.1, 0.9))
    assert ((lower < 300) & (upper > 300)).all()
    assert (upper - lower)[0] > 1.5 * (upper - lower)[1:].max()


def test_a_vintage_in_another_unit_does_not_blow_up_later_intervals():
    counts = long(np.random.default_rng(0).poisson(300, (2, 30)))
    restated = pl.when(pl.col("region") == "r0", pl.col("as_of") > week(24)).then(1000).otherwise(1)
    vintages = pl.concat(
        counts.filter(pl.col("date") <= week(k)).with_columns(as_of=week(k)) for k in range(14, 30)
    )
    vintages = vintages.with_columns(pl.col("count") * restated)
    made = epiroam.forecast_counts(vintages, members="trend", nowcast=False, check_weeks=0)
    assert made.forecasts.filter(location="r1", output_type_id=0.975)["value"].max() < 400


def test_without_openmp_the_boosted_member_is_left_out_with_advice(monkeypatch):
    def fail(name):
        raise OSError("libomp.dylib: no such file")

    monkeypatch.setattr(boosted, "import_module", fail)
    counts = long(sawtooth(0.1, regions=2))
    result = epiroam.forecast_counts(counts, check_weeks=0)
    assert "boosted" not in result.members["member"]
    assert any("brew install libomp" in text for text in result.warnings)
    with pytest.raises(InputError, match="libgomp1"):
        epiroam.forecast_counts(counts, members="boosted")


@pytest.mark.parametrize("factor", [0.75, 1.6])
def test_intervals_are_widened_as_far_as_earlier_ones_needed(factor):
    rng = np.random.default_rng(0)
    waves = np.broadcast_to(1000 * np.exp(0.2 * special.ndtri(LEVELS)), (200, 10, 4, 23))
    outcomes = 1000 * np.exp(rng.normal(0, 0.2 * factor, (200, 10, 4)))
    made = blend.recalibrated(waves, outcomes, np.full(10, 1e-6))[0, 0]
    widths = np.log(made[[17, 21]] / 1000) / special.ndtri(LEVELS[[17, 21]])
    assert widths == pytest.approx(0.2 * factor, rel=0.12)


def test_a_lead_on_the_way_up_does_not_hand_over_the_weight():
    outcomes = np.broadcast_to(100 * 1.3 ** np.arange(10.0)[:, None, None], (10, 20, 4))
    unit = np.ones(20)
    assert blend.share_of_stack(0.84 * outcomes, 0.8 * outcomes, outcomes, unit) < 0.35
    assert blend.share_of_stack(0.99 * outcomes, 0.8 * outcomes, outcomes, unit) > 0.9


def test_each_file_of_the_history_is_asked_only_for_the_columns_that_it_has():
    first = older(sawtooth(0.3, regions=2), 1).with_columns(visits=7, sent_date=week(0))
    second = older(sawtooth(0.3, regions=3) / 7, 2).rename({"index": "ili", "region": "site"})
    second = pl.concat(second.with_columns(age=pl.lit(age)) for age in ("all", "0-4"))
    options = {
        "history": [first, second],
        "history_column": ["index", "ili"],
        "history_region_column": "site",
        "history_date_column": "date",
        "members": "neural",
        "check_weeks": 0,
    }
    counts = long(sawtooth(0.2, regions=2))
    result = epiroam.forecast_counts(counts, history_where="age=all", **options)
    one, other = (text for text in result.understood if text.startswith("History"))
    assert '"index", 2 regions' in one
    assert '"ili", 3 regions' in other
    assert not any("--values-are" in text for text in result.notes)
    with pytest.raises(InputError, match='no column "ages"'):
        epiroam.forecast_counts(counts, history_where="ages=all", **options)


def test_advice_on_the_history_names_its_own_flag():
    history = older(sawtooth(0.3, regions=2), 1).rename({"date": "a_date"})
    history = history.with_columns(b_date=pl.col("a_date") + dt.timedelta(30))
    with pytest.raises(InputError, match='history_date_column="a_date"'):
        epiroam.forecast_counts(long(sawtooth(0.2)), history=history)


def test_a_history_that_was_exported_with_the_counts_is_used_and_a_later_one_is_named():
    counts, history = long(sawtooth(0.4, regions=2)), older(sawtooth(2, regions=3), 3)
    exported = {"as_of": counts["date"].max()}

    def made(counts, history):
        return epiroam.forecast_counts(counts, history=history, members="neural", check_weeks=0)

    both = made(counts.with_columns(**exported), history.with_columns(**exported))
    assert_frame_equal(both.forecasts, made(counts, history).forecasts)
    late = made(counts, history.with_columns(**exported))
    assert any("without the as_of column" in text for text in late.warnings)


def test_a_leap_is_doubted_aloud_by_week_and_believed_by_month():
    counts = long(np.array([[100, 110, 95, 105, 100, 98] * 2 + [600]]))
    options = {"members": "neural", "check_weeks": 0}
    weekly = epiroam.forecast_counts(counts, **options)
    assert medians(weekly, 1) < 150
    assert any("600 after 98" in text for text in weekly.warnings)
    months = pl.date_range(dt.date(2030, 1, 1), dt.date(2031, 1, 1), "1mo", eager=True)
    monthly = epiroam.forecast_counts(counts.with_columns(date=months), **options)
    assert medians(monthly, 1) > 250
    assert not monthly.warnings


def test_cases_of_the_history_that_were_reported_after_the_origin_change_nothing():
    rng = np.random.default_rng(0)
    days = np.datetime64(week(20)) - rng.integers(1, 700, 2000)
    cases = pl.DataFrame({"region": rng.choice(list("abc"), 2000), "onset_date": days})
    known = cases.with_columns(report_date=days + rng.integers(0, 5, 2000))
    later = cases.head(300).with_columns(report_date=week(30))
    counts = long(sawtooth(0.4, regions=2))
    one, other, without = (
        epiroam.forecast_counts(counts, history=each, members="neural", check_weeks=0).forecasts
        for each in (known, pl.concat([known, later]), None)
    )
    assert_frame_equal(one, other)
    assert not one.equals(without)


def test_the_header_row_of_the_counts_is_not_that_of_the_history(tmp_path):
    counts, history = tmp_path / "counts.csv", tmp_path / "history.csv"
    counts.write_text("Weekly\nreport\n" + long(sawtooth(0.1, regions=2)).write_csv())
    older(sawtooth(0.2, regions=2), 1).write_csv(history)
    options = {"header_row": 3, "members": "neural", "check_weeks": 0}
    result = epiroam.forecast_counts(counts, history=history, **options)
    assert result.understood[-1].startswith('History "index"')


def test_influenza_is_forecast_better_than_by_the_hubs_ensemble(data):
    hubs = data / "hubs"
    folder = hubs / "flusight-2023-24"
    history = [hubs / f"flu-history/{name}.csv.gz" for name in ("ili_plus", "ilinet", "flusurv")]
    truth = folder / "truth.csv.gz"
    made = epiroam.backtest_forecasts(
        folder / "asof.csv.gz", history=history, truth=truth
    ).forecasts
    hubs_own = pl.read_csv(folder / "reference.csv.gz", infer_schema=False)
    baseline = hubs_own.filter(model="FluSight-baseline").rename({"model": "model_id"})
    scores = epiroam.score_forecasts([made, baseline], truth=truth, exclude="US").scores
    ours = scores.filter(model_id="epiroam-ensemble").row(0, named=True)
    assert ours["forecasts"] == 5720
    assert ours["relative_wis"] <= 0.60
    assert (ours["coverage_50"], ours["coverage_95"]) == pytest.approx((0.5, 0.95), abs=0.05)
