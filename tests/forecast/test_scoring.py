"""`score` keeps targets apart, and accounts for all that it leaves out."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

import epiroam
from epiroam import InputError
from epiroam.forecast.scoring.phases import phases_of
from epiroam.report.chapters import output_of

pytestmark = pytest.mark.filterwarnings("ignore::epiroam.InputWarning")
ADMISSIONS, VISITS = "wk inc flu hosp", "wk inc flu prop ed visits"


def week(number):
    return dt.date(2024, 1, 6) + dt.timedelta(weeks=number)


def forecasts(model, errors, target=ADMISSIONS, kind="quantile", **columns):
    """All quantiles miss the outcome of 100 by that origin's error, which is then the WIS."""
    rows = [
        (week(origin), week(origin + 1), level, 100.0 + error)
        for origin, error in errors.items()
        for level in (0.25, 0.5, 0.75)
    ]
    names = ["reference_date", "target_end_date", "output_type_id", "value"]
    labels = {"model_id": model, "target": target, "output_type": kind, "location": "North"}
    return pl.DataFrame(rows, names, orient="row").with_columns(
        horizon=1, **{name: pl.lit(value) for name, value in (labels | columns).items()}
    )


def truth(**by_target):
    weeks = pl.DataFrame({"date": [week(k) for k in range(-6, 8)], "location": "North"})
    if not by_target:
        return weeks.with_columns(observation=100)
    return pl.concat(
        weeks.with_columns(target=pl.lit(target), observation=pl.lit(float(value)))
        for target, value in by_target.items()
    )


def score(tables, outcomes=None, **options):
    outcomes = truth() if outcomes is None else outcomes
    return epiroam.score_forecasts(tables, truth=outcomes, counts_are="new", **options)


def wis(result):
    return {k: v for k, v in result.scores["model_id", "wis"].rows() if k != "epiroam-baseline"}


def said(result):
    return " ".join([*result.notes, *result.warnings])


def test_a_model_with_only_another_target_is_named_and_not_scored():
    tables = [forecasts("beds", {0: 4}), forecasts("shares", {0: -99.9}, VISITS)]
    result = score(tables, target=ADMISSIONS)
    assert wis(result) == {"beds": 4}
    assert any('"shares"' in text and "another target" in text for text in result.warnings)
    assert result.left_out["model_id", "target"].rows() == [("shares", VISITS)]


def test_unlike_targets_are_not_mixed_unasked():
    with pytest.raises(InputError, match=f'"{ADMISSIONS}", "{VISITS}"'):
        score([forecasts("beds", {0: 4}), forecasts("shares", {0: 1}, VISITS)])


def test_one_target_may_be_spelled_differently_or_not_be_named():
    tables = [forecasts("a", {0: 1}, "wk inc death"), forecasts("b", {0: 2}, "wk inc new_deaths")]
    unnamed = forecasts("c", {0: 3}).drop("target")
    assert wis(score(tables, target="wk inc death")) == {"a": 1, "b": 2}
    result = score([*tables, unnamed])
    assert wis(result) == {"a": 1, "b": 2, "c": 3}
    assert any("Scored as one target" in text for text in result.warnings)
    assert result.left_out is None


@pytest.mark.parametrize("options", [{}, {"target": ADMISSIONS}, {"count_column": "observation"}])
def test_the_truth_is_taken_for_the_target(options):
    both = truth(**{VISITS: 0.02, ADMISSIONS: 100})
    assert wis(score(forecasts("beds", {0: 4}), both, **options)) == {"beds": 4}


def test_a_truth_without_the_target_is_refused_with_a_remedy_that_works():
    table, other = forecasts("beds", {0: 4}), truth(admissions=100)
    with pytest.raises(InputError, match=r'(?s)only "admissions".*count_column'):
        score(table, other, target=ADMISSIONS)
    assert wis(score(table, other, target=ADMISSIONS, count_column="admissions")) == {"beds": 4}


@pytest.mark.parametrize(
    ("target", "message"), [("wk inc rsv hosp", "no target"), ("trend", 'of the kind "pmf"')]
)
def test_a_target_without_quantiles_is_refused_with_those_present(target, message):
    tables = [forecasts("beds", {0: 4}), forecasts("odds", {0: 0}, "trend", "pmf")]
    with pytest.raises(InputError, match=f'{message}.*"{ADMISSIONS}"'):
        score(tables, target=target)


@pytest.mark.parametrize("kind", ["pmf", "mean"])
def test_a_model_without_quantiles_is_named_with_its_file(kind, command, tmp_path):
    (tmp_path / "hub").mkdir()
    for model, rows in [("a-beds", "quantile"), ("b-odds", kind)]:
        table = forecasts(model, {0: 4}, kind=rows).drop("model_id")
        table.write_csv(tmp_path / f"hub/2024-01-06-{model}.csv")
    truth().write_csv(tmp_path / "truth.csv")
    flags = "--truth", tmp_path / "truth.csv", "--counts-are", "new", "--out", tmp_path / "out"
    status, _, messages = command("score", tmp_path / "hub", *flags)
    assert status == 0
    assert '"b-odds"' in messages
    assert f'"{kind}"' in messages
    assert pl.read_csv(tmp_path / "out/left_out.csv")["file"].item().endswith("b-odds.csv")


def test_forecasts_of_different_age_groups_are_not_compared():
    young, old = (forecasts(m, {0: 4}, age_group=age) for m, age in [("a", "0-4"), ("b", "65+")])
    with pytest.raises(InputError, match=r'"0-4", "65\+"'):
        score([young, old])
    assert wis(score([young, forecasts("c", {0: 2})])) == {"a": 4, "c": 2}


def test_dates_and_locations_that_are_left_out_are_named():
    tables = [
        forecasts("a", {0: 1, 1: 1, 2: 1, 30: 1}),
        forecasts("b", {0: 2, 1: 2}),
        forecasts("b", {0: 2}, location="South"),
    ]
    text = said(score(tables))
    assert all(f'"{name}"' in text for name in (week(2), week(30), "South"))


def test_an_order_that_hangs_on_skipped_tasks_is_warned_of():
    steady, lucky = forecasts("steady", {0: 2, 1: 2, 2: 2}), forecasts("lucky", {0: 1, 1: 1, 2: 90})
    result = score([steady, lucky, forecasts("a-baseline", {0: 5, 1: 5})])
    assert wis(result)["lucky"] < wis(result)["steady"]
    assert any('"lucky" ranks above "steady"' in text for text in result.warnings)
    whole = score([steady, lucky, forecasts("a-baseline", {0: 5, 1: 5, 2: 5})])
    assert "ranks above" not in said(whole)


def test_a_backtest_says_which_member_abstained():
    counts = pl.DataFrame({"date": [week(k) for k in range(12)], "new_cases": [50, 70, 60] * 4})

    def shy(history, weeks):
        return np.full((1, weeks), 60 if history.counts[0, -1] == 70 else np.nan)

    result = epiroam.backtest_forecasts(
        counts, members="baseline", extra_members={"shy": shy}, weeks=1
    )
    assert '"epiroam-shy" made fewer forecasts' in said(result)


@settings(max_examples=15)
@given(
    st.dictionaries(
        st.tuples(st.sampled_from("abc"), st.sampled_from([0, 1, 2, 30])),
        st.tuples(st.sampled_from([ADMISSIONS, VISITS]), st.sampled_from(["quantile", "pmf"])),
    )
)
def test_every_forecast_is_scored_or_listed_once(made):
    made |= {("a", 0): (ADMISSIONS, "quantile")}
    tables = [forecasts(model, {origin: 3}, *what) for (model, origin), what in made.items()]
    result = score(pl.concat(tables), target=ADMISSIONS)
    scored = result.scores_by_date.filter(pl.col("model_id") != "epiroam-baseline")
    parts = [each for each in (scored, result.left_out) if each is not None]
    found = [row for each in parts for row in each["model_id", "reference_date"].rows()]
    assert sorted(found) == sorted((model, week(origin)) for model, origin in made)


def test_several_targets_are_scored_apart_each_as_if_alone():
    shares = forecasts("a", {0: -99.97, 1: -99.99}, VISITS)
    tables = [forecasts("a", {0: 4}), forecasts("b", {0: 6}), shares, forecasts("a", {0: 1}, "rsv")]
    both = truth(**{VISITS: 0.02, ADMISSIONS: 100})
    result = score(tables, both)
    own = result.scores.filter(pl.col("model_id") != "epiroam-baseline")
    assert own["target", "model_id", "wis"].rows() == [
        (ADMISSIONS, "a", 4),
        (ADMISSIONS, "b", 6),
        (VISITS, "a", pytest.approx(0.01)),
    ]
    alone = score(tables, both, target=VISITS).scores_by_date
    assert result.scores_by_date.filter(target=VISITS).drop("target").equals(alone)
    assert result.left_out["reason", "target"].rows() == [
        ("the truth does not have their target", "rsv")
    ]


def test_the_truth_may_have_a_column_for_each_target():
    wide = truth().rename({"observation": "cases"}).with_columns(deaths=90)
    tables = [forecasts("a", {0: 4}, f"wk inc {what}") for what in ("case", "death")]
    assert score(tables, wide).scores.filter(model_id="a")["wis"].to_list() == [4, 14]


def test_an_oracles_rows_of_bins_are_no_outcomes():
    values = truth().with_columns(output_type=pl.lit("quantile"))
    bins = values.with_columns(output_type=pl.lit("cdf"), observation=1)
    assert wis(score(forecasts("a", {0: 4}), pl.concat([values, bins]))) == {"a": 4}


def samples(values, model="drawn"):
    rows = forecasts(model, {0: 0}, kind="sample").head(1).drop("output_type_id", "value")
    drawn = pl.DataFrame({"output_type_id": [f"s{k}" for k in range(len(values))], "value": values})
    return rows.join(drawn, how="cross")


def test_samples_get_their_crps_and_a_wis_that_tends_to_it():
    values = np.random.default_rng(0).gamma(9, 10, 301)
    crps = np.abs(values - 100).mean() - np.abs(values[:, None] - values).mean() / 2
    dense = (np.arange(500) + 0.5) / 500
    row = score(samples(values), levels=dense.tolist()).scores.row(0, named=True)
    assert (row["crps"], row["wis"]) == (pytest.approx(crps), pytest.approx(crps, rel=0.002))


def test_samples_are_scored_on_the_levels_of_the_others_unless_they_have_quantiles():
    drawn = samples([104.0, 96, 108, 100, 120, 112, 92, 116])  # quartiles 98, 106 and 114
    result = score([drawn, forecasts("both", {0: 4}), samples([1.0, 2], "both")])
    assert wis(result) == {"both": 4, "drawn": pytest.approx((0.25 * 16 + 0.5 * 6) / 1.5)}
    assert result.left_out["model_id"].to_list() == ["both"]
    with pytest.raises(InputError, match=r'sample "s0" .* again with another value'):
        score([drawn, samples([5.0])])


def test_the_log_scale_and_absolute_errors_are_set_against_the_baselines():
    row = score([forecasts("a", {0: 101}), forecasts("b-baseline", {0: 303})]).scores.row(
        0, named=True
    )
    found = row["log_wis"], row["relative_log_wis"], row["relative_mae"]
    assert found == pytest.approx((np.log(2), 0.5, 1 / 3))


@pytest.mark.parametrize(
    ("days", "options", "errors"),
    [(0, {}, [10, 10, 20]), (10, {}, [10, 10, 10]), (0, {"first_horizon": -1}, [10, 20, 30])],
)
def test_our_baseline_starts_from_the_last_week_that_a_hub_knew(days, options, errors):
    rising = truth().with_columns(observation=10 * pl.int_range(pl.len()))
    made = week(3) + dt.timedelta(days)
    tables = [
        forecasts("a", {2 + h: 0}).with_columns(horizon=h, reference_date=made) for h in (-1, 0, 1)
    ]
    by_horizon = score(tables, rising, **options).scores_by_horizon
    assert by_horizon.filter(model_id="epiroam-baseline")["mae"].to_list() == errors


@pytest.mark.parametrize("dated", [dt.date(2024, 2, 1), dt.date(2024, 2, 29)])
@pytest.mark.parametrize(("every", "outcome"), [("1d", 29 * 3), ("1mo", 3)])
def test_months_are_scored_on_daily_or_monthly_truth(dated, every, outcome):
    days = pl.date_range(dt.date(2023, 9, 1), dt.date(2024, 3, 31), every, eager=True)
    counts = pl.DataFrame({"date": days, "location": "North", "cases": 3})
    table = forecasts("a", {0: 0}, "month inc cases").with_columns(target_end_date=dated)
    assert wis(score(table, counts)) == {"a": 100 - outcome}


def test_daily_rates_are_averaged_and_another_unit_is_warned_of():
    days = pl.date_range(week(-3), week(2), eager=True)
    shares = pl.DataFrame({"date": days, "location": "North", "proportion": 0.9})
    result = score(forecasts("a", {0: -10}, VISITS), shares)
    assert wis(result) == {"a": pytest.approx(89.1)}
    assert "one unit" in " ".join(result.warnings)


def test_a_baseline_that_an_old_wave_widened_does_not_make_the_headline():
    noise = np.random.default_rng(1).poisson(100, 20)
    for wave, is_weak in [([], False), ([1000 * min(k, 30 - k) for k in range(1, 30)], True)]:
        values = [*wave, *noise]
        counts = pl.DataFrame({"date": [week(k) for k in range(len(values))], "new_cases": values})
        origins = range(len(wave) + 5, len(values) - 1)
        tables = [forecasts("a", dict.fromkeys(origins, 0), location="all")]
        findings = output_of(score(tables, counts)).findings
        assert ("weak yardstick" in " ".join(findings)) == is_weak
        assert ("Its absolute errors are" in findings[0]) == is_weak


def test_a_baseline_that_is_far_too_narrow_is_called_weak_too():
    weeks = pl.DataFrame({"date": [week(k) for k in range(30)], "location": "North"})
    tables = [
        forecasts(model, dict.fromkeys(range(25), error)).with_columns(
            pl.col("output_type_id").replace({0.25: 0.025, 0.75: 0.975})
        )
        for model, error in [("a", 1), ("b-baseline", 9)]
    ]
    findings = output_of(score(tables, weeks.with_columns(observation=100))).findings
    assert "weak yardstick here: its 95% intervals held only 0%" in findings[1]


@pytest.mark.slow
def test_a_stray_forecast_that_comes_twice_is_left_out_with_a_warning():
    many = pl.concat(forecasts("a", {0: 4}, location=f"p{k}") for k in range(300))
    outcomes = truth().drop("location").join(many.select("location").unique(), how="cross")
    result = score([many, forecasts("a", {0: 9}, location="p7")], outcomes)
    assert (wis(result), result.left_out["location"].to_list()) == ({"a": 4}, ["p7"])
    assert "appear again" in " ".join(result.warnings)


def test_phases_follow_a_wave_and_not_noise():
    weeks = np.arange(60)
    means = {"wave": 20 + 5000 * scipy.stats.norm.pdf(weeks, 30, 4), "flat": 200, "rare": 0.7}
    rng = np.random.default_rng(0)
    dates = [week(int(k)) for k in weeks]
    found = phases_of(
        pl.concat(
            pl.DataFrame({"location": name, "date": dates, "count": rng.poisson(mean, 60)})
            for name, mean in means.items()
        )
    )
    wave = found.filter(location="wave")["phase"].gather([10, 25, 29, 31, 35, 50]).to_list()
    assert wave == ["quiet", "rising", "near a peak", "near a peak", "falling", "quiet"]
    assert set(found.filter(pl.col("location") != "wave")["phase"]) == {"quiet"}


@pytest.mark.data
@pytest.mark.parametrize(
    ("hub", "model", "expected"),
    [
        ("flusight-2023-24", "FluSight-ensemble", (5720, 0.706, 0.690, 0.52, 0.93)),
        ("respicast-ili-2023-24", "respicast-hubEnsemble", (1645, 0.965, 0.822, 0.48, 0.82)),
    ],
)
def test_the_hubs_own_forecasts_get_their_reference_scores(data, hub, model, expected):
    folder = data / "hubs" / hub
    rows = pl.read_csv(folder / "reference.csv.gz", infer_schema=False)
    rows = rows.filter(pl.col("model").str.contains(f"{model}|aseline"))
    # RespiCast's ensemble has five forecasts twice, and the reference counts each once.
    rows = rows.unique(rows.columns[:-1], keep="first")
    result = epiroam.score_forecasts(rows, truth=folder / "truth.csv.gz")
    columns = "forecasts", "relative_wis", "relative_log_wis", "coverage_50", "coverage_95"
    found = result.scores.filter(model_id=model)[columns].row(0)
    assert tuple(map(round, found, (0, 3, 3, 2, 2))) == expected
