"""With `hub`, the files pass a hub's checks, and give each forecast to the right week."""

import datetime as dt

import hub_validator
import numpy as np
import polars as pl
import pytest
import yaml
from scipy import stats
from small_hub import (
    CHANCE,
    LEVELS,
    WHOLE,
    dates,
    hub,
    optional,
    output,
    required,
    samples,
    saved,
    task,
)
from weekly_counts import week, world

import epiroam
from epiroam import InputError
from epiroam.core import scores
from epiroam.forecast.outlook.distribution import Distributions, trajectories

CASES = world(3, 15)[0]
ORIGIN = week(14)
QUICK = {"members": ["trend"], "check_weeks": 0, "model_id": "team-pox"}
CHANGE = task(
    "wk pox change", {"pmf": output(["fall", "rise"], CHANCE)}, {"target_type": "ordinal"}
)


@pytest.fixture
def submit(tmp_path):
    def run(config, counts=CASES, beside=None, **options):
        path = saved(tmp_path / "hub", config, **beside or {})
        result = epiroam.forecast_counts(counts, hub=path, **QUICK | options)
        result._submission.write(tmp_path / "sent")
        (file,) = tmp_path.glob("sent/model-output/team-pox/*")
        return result, file

    return run


def rows_of(file, kind="quantile"):
    return pl.read_csv(file, infer_schema=False).filter(output_type=kind).cast({"value": float})


def assert_medians_are_of_their_weeks(result, file):
    own = result.forecasts.filter(output_type_id=0.5).cast({"target_end_date": pl.String})
    sent = rows_of(file).filter(output_type_id="0.5")
    both = sent.join(own, ["location", "target_end_date"])
    assert both.height == sent.height > 0
    assert both["value"].to_numpy() == pytest.approx(both["value_right"].to_numpy(), abs=0.5)


def midweek(ends=None):
    """Rounds are on the Tuesday after a week's end."""
    ids = {
        "origin_date": dates(10, 20, 3),
        "reference_date": None,
        "horizon": optional(range(1, 5)),
    }
    spec = task(**ids, target_end_date=ends or dates(5, 30))
    return hub(spec, round_id="origin_date", due=(-6, 0))


@pytest.mark.parametrize(
    ("config", "options", "lag", "first"),
    [
        (hub(task(), CHANGE), {}, 7, 0),
        (hub(), {"round_lag": 14}, 14, -1),
        (hub(), {"first_horizon": -1}, 14, -1),
        (hub(task(horizon=optional([1, 2, 3])), due=(0, 3)), {}, 0, 1),
        (hub(task(horizon=optional([1, 2, 3]))), {}, 7, 0),
        (hub(due=(1, 4)), {"round_lag": 0}, 0, 1),
        (midweek(ends=dates(11, 24)), {}, 3, 1),
        (midweek(ends=dates(10, 23)), {}, 10, 1),
        (midweek(), {"round_lag": 10, "first_horizon": 1}, 10, 1),
    ],
)
def test_each_convention_of_dates_is_met(submit, config, options, lag, first):
    result, file = submit(config, **options)
    assert file.name == f"{ORIGIN + dt.timedelta(lag)}-team-pox.csv"
    assert hub_validator.faults(config, file, 7 - lag - 7 * first) == set()
    assert_medians_are_of_their_weeks(result, file)


@pytest.mark.parametrize(
    ("config", "options", "message"),
    [
        (midweek(), {}, r"(?s)Nothing says which week.*round_lag=3.*round_lag=10"),
        (midweek(), {"round_lag": 3}, "Nothing says which week"),
        (hub(due=(1, 4)), {}, r"(?s)whether it is reported.*round_lag=0.*round_lag=7"),
        (hub(task(target_end_date=dates(8, 22))), {}, "Nothing says which week"),
        (hub(), {"round_lag": 7, "first_horizon": 1}, "horizon 0, and not 1"),
        (hub(), {"round_lag": 5}, "leads to a Thursday"),
        (hub(task(target_end_date=dates(9, 23, 1))), {}, "weeks end on Sunday"),
        (hub(task(reference_date=dates(10, 13))), {}, f"no round.*{week(13)}"),
        (hub(task(horizon=required(range(5)), target_end_date=dates(10, 24))), {}, "weeks=5"),
        (hub(task(location=required(["r0", "r9"]))), {}, 'requires "r9"'),
        (hub(task(location=optional(["Oz"]))), {}, "match none"),
        (hub(task(), task("wk inc pox death")), {}, "could be any"),
        (hub(), {"target": "wk inc pox hosps"}, "Did you mean"),
        (hub(task(), CHANGE), {"target": "wk pox change"}, "is ordinal"),
        (hub(task(about={"time_unit": "day"})), {}, "is by day"),
        (hub(task("wk cum pox hosp")), {}, "running total"),
        (hub(task(about={"target_units": "rate per 100,000"})), {}, "read as counts"),
        (hub(task(age_group=optional(["0-17", "18+"]))), {}, "age_group=0-17"),
        (hub(task(outputs={"pmf": output(["low", "high"], CHANCE)})), {}, "does not say what"),
        (hub(task(outputs={"mean": output(value=CHANCE)})), {}, "up to 1"),
        (hub(), {"output_types": ["sample"]}, 'takes no "sample"'),
        ({"rounds": [{"round_id": "x"}]}, {}, "no hubverse tasks.json. At rounds/0"),
    ],
)
def test_what_is_in_doubt_or_cannot_be_met_is_refused(submit, config, options, message):
    with pytest.raises(InputError, match=message):
        submit(config, **options)


def test_respicasts_rounds_are_ten_days_after_the_counts_unless_its_lists_deny_it(submit):
    def respicast(ends):
        ids = {"origin_date": dates(10, 20, 4), "reference_date": None, "target_end_date": ends}
        spec = task("ILI incidence", horizon=optional(range(-1, 5)), **ids)
        return hub(spec, round_id="origin_date", due=(-6, 0))

    sundays = CASES.with_columns(pl.col("date") + dt.timedelta(1))
    result, file = submit(config := respicast(dates(9, 25, 1)), sundays, week_dated="end")
    assert file.name[:10] == str(ORIGIN + dt.timedelta(11))
    assert hub_validator.faults(config, file, -10) == set()
    assert_medians_are_of_their_weeks(result, file)
    with pytest.raises(InputError, match="Nothing says which week"):
        submit(respicast(dates(9, 24, 1)), sundays, week_dated="end")


def test_other_teams_files_settle_the_dates(submit, write):
    day = week(12) + dt.timedelta(3)
    header = "origin_date,target,horizon,location,target_end_date"
    write(f"hub/model-output/a-b/{day}-a-b.csv", f"{header}\n{day},wk inc pox hosp,1,r0,{week(12)}")
    _, file = submit(midweek())
    assert hub_validator.faults(midweek(), file, -10) == set()


EVERY_TYPE = {
    "quantile": output(LEVELS, WHOLE),
    "median": output(),
    "mean": output(),
    "cdf": output([0, 500, 1000, 3000, 10_000], CHANCE),
    "pmf": output(["[1000,3000)", "[0,1000)", "[3000,Inf)"], CHANCE),
    "sample": samples(["reference_date", "location", "target"]),
}


def test_every_output_type_tells_of_one_distribution(submit):
    config = hub(task(outputs=EVERY_TYPE, age_group=optional(["0-17", "18+"])), CHANGE)
    result, file = submit(config, hub_task="age_group=18+")
    assert hub_validator.faults(config, file) == set()
    assert "wk pox change" in " ".join(result._submission.findings)
    for keys, drawn in rows_of(file, "sample").group_by("location", "horizon"):
        values = drawn["value"].to_numpy()
        cells = dict(zip(["location", "horizon"], keys, strict=True))
        median, mean, cdf, pmf = (
            dict(rows_of(file, kind).filter(**cells)["output_type_id", "value"].rows())
            for kind in ("median", "mean", "cdf", "pmf")
        )
        assert (np.median(values), values.mean()) == pytest.approx(
            (median["NA"], mean["NA"]), rel=0.03
        )
        assert (values <= 3000).mean() == pytest.approx(cdf["3000"], abs=0.02)
        assert (values < 1000).mean() == pytest.approx(pmf["[0,1000)"], abs=0.02)


def test_the_validator_finds_each_kind_of_fault(submit):
    config = hub(task(outputs=EVERY_TYPE))
    _, file = submit(config)
    rows = pl.read_csv(file, infer_schema=False)
    for fault, spoilt in {
        "colnames": rows.drop("target"),
        "rows_unique": pl.concat([rows, rows[0]]),
        "req_vals": rows.filter(pl.col("output_type") != "mean"),
        "valid_vals": rows.with_columns(pl.col("location").replace("r0", "r7")),
        "value_col_valid": rows.with_columns(pl.col("value").cast(float) + 0.5),
        "value_col_sum1": rows.with_columns(value=0),
        "value_col_non_desc": rows.with_columns(pl.col("value").reverse().over("output_type")),
        "horizon_timediff": rows.with_columns(pl.col("horizon").cast(int) - 1),
        "spl_n": rows.filter(pl.col("output_type_id") != "7"),
        "spl_non_compound_tid": rows.head(-1),
    }.items():
        spoilt.write_csv(file)
        assert fault in hub_validator.faults(config, file)


def test_a_hub_of_version_2_with_a_named_round_and_a_reported_week(submit):
    outputs = {
        "quantile": {"output_type_id": optional([0.1, 0.5]), "value": WHOLE | {"maximum": 9000}},
        "mean": {"output_type_id": required(["NA"]), "value": WHOLE},
    }
    ids = {"reference_date": required([str(week(15))]), "horizon": required([-1, 0])}
    config = hub(task(outputs=outputs, **ids))
    config["rounds"][0] |= {"round_id_from_variable": False, "round_id": "round-7"}
    result, file = submit(config)
    assert (file.name, hub_validator.faults(config, file)) == ("round-7-team-pox.csv", set())
    reported = rows_of(file, "mean").filter(horizon="-1")["value"]
    assert reported.to_list() == CASES.filter(date=ORIGIN)["new_cases"].to_list()
    assert "already reported" in " ".join(result.warnings)


def test_regions_get_the_hubs_codes_and_the_rest_are_named(submit):
    names = {"r0": "Alabama", "r1": "Texas", "r2": "Atlantis"}
    config = hub(task(location=optional(["US", "01", "06", "48"])))
    result, file = submit(config, CASES.with_columns(pl.col("region").replace(names)))
    sent = rows_of(file).filter(output_type_id="0.5", horizon="0")
    own = dict(result.forecasts.filter(output_type_id=0.5, horizon=1)["location", "value"].rows())
    assert sent["location", "value"].rows() == [
        ("01", round(own["Alabama"])),
        ("48", round(own["Texas"])),
    ]
    assert '"Atlantis"' in " ".join(result.warnings)


def test_shares_go_to_the_target_of_their_unit_and_parquet_gets_its_types(submit):
    visits = task("prop", {"quantile": output(LEVELS, CHANCE)}, {"target_units": "proportion"})
    shares = CASES.select("region", "date", share=pl.col("new_cases") / 1e6)
    beside = {"admin": {"file_format": ["parquet"]}}
    result, file = submit(hub(task(), visits), shares, beside)
    rows = pl.read_parquet(file)
    assert rows.dtypes == [
        pl.Date,
        pl.String,
        pl.Int32,
        pl.String,
        pl.Date,
        pl.String,
        pl.Float64,
        pl.Float64,
    ]
    sent, own = (each.filter(output_type_id=0.5) for each in (rows, result.forecasts))
    assert set(rows["target"]) == {"prop"}
    assert sent["value"].to_list() == pytest.approx(own["value"].to_list(), abs=1e-8)
    with pytest.raises(InputError, match="read as percentages"):
        submit(hub(visits), shares, target="prop", values_are="percentages")


def test_months_may_go_by_their_first_day(submit):
    firsts = pl.date_range(dt.date(2030, 1, 1), dt.date(2031, 12, 1), "1mo", eager=True)
    counts = pl.DataFrame({"month": firsts[:15], "new_cases": CASES["new_cases"][:15]})
    ids = dict.fromkeys(["reference_date", "target_end_date"], optional(firsts.cast(str)))
    config = hub(task(about={"time_unit": "month"}, location=None, **ids), due=(0, 9))
    result, file = submit(config, counts)
    assert (file.name[:10], hub_validator.faults(config, file, None)) == ("2031-04-01", set())
    sent = rows_of(file).filter(output_type_id="0.5", horizon="1")
    own = result.forecasts.filter(output_type_id=0.5, target_end_date=dt.date(2031, 5, 31))
    assert sent["target_end_date", "value"].row(0) == ("2031-05-01", round(own["value"].item()))


@pytest.mark.slow
def test_a_second_target_joins_the_file_and_the_metadata_stays_as_edited(command, tmp_path):
    outputs = {"sample": samples(["location"], kind="character")}
    config = hub(task(outputs=outputs), task("wk inc pox death", outputs))
    person = {"properties": {"name": {}, "orcid": {}}, "required": ["name"]}
    properties = {
        "team_abbr": {"type": "string"},
        "methods": {"type": "string", "maxLength": 10},
        "model_contributors": {"type": "array", "items": person},
        "license": {"enum": ["CC0-1.0", "ODbL"]},
        "citation": {"type": "string"},
        "ensemble_of_hub_models": {"type": "boolean"},
    }
    schema = {"properties": properties, "required": ["methods", "model_contributors", "license"]}
    saved(tmp_path / "hub", config, model_metadata_schema=schema)
    CASES.write_csv(tmp_path / "cases.csv")
    flags = tmp_path / "cases.csv", "--hub", tmp_path / "hub", "--model-id=team-pox"
    flags += "--members=trend", "--check-weeks=0", "--out", tmp_path / "out"
    assert command("forecast", *flags, "--target=wk inc pox hosp")[0] == 0
    stub = tmp_path / "out/hubverse/model-metadata/team-pox.yml"
    assert yaml.safe_load(stub.read_text()) == {
        "team_abbr": "team",
        "methods": "FILL IN",
        "model_contributors": [{"name": "FILL IN"}],
        "license": "FILL IN",
        "ensemble_of_hub_models": False,
    }
    stub.write_text("license: ODbL")
    for target in ("wk inc pox death", "wk inc pox hosp"):
        assert command("forecast", *flags, "--target", target)[0] == 0
    (file,) = tmp_path.glob("out/hubverse/model-output/*/*")
    assert hub_validator.faults(config, file) == set()
    assert rows_of(file, "sample")["target"].value_counts()["count"].to_list() == [600, 600]
    assert stub.read_text() == "license: ODbL"


@pytest.mark.slow
def test_a_backtests_files_score_as_it_did(tmp_path):
    config = midweek(dates(10, 23))
    config["rounds"][0]["model_tasks"][0]["output_type"] = {"quantile": output([0.1, 0.5, 0.9])}
    result = epiroam.backtest_forecasts(
        CASES,
        hub=saved(tmp_path, config),
        members=["trend"],
        start=week(9),
        levels=[0.1, 0.5, 0.9],
    )
    result._submission.write(tmp_path)
    files = sorted(tmp_path.glob("model-output/*/*"))
    assert [hub_validator.faults(config, file, -10) for file in files] == [set()] * 6
    again = epiroam.score_forecasts(tmp_path, truth=CASES)
    columns = "forecasts", "wis", "mae", "log_wis"
    assert again.scores[columns].row(0) == pytest.approx(result.scores[columns].row(0), rel=0.005)


def test_other_levels_and_the_tails_follow_a_known_distribution():
    truth = stats.lognorm(0.4, scale=5000)
    made = Distributions(truth.ppf(scores.LEVELS)[None], are_counts=True, upper=None)
    levels = np.array([0.0001, 0.005, 0.333, 0.96, 0.999])
    assert made.at(levels)[0] == pytest.approx(truth.ppf(levels), rel=0.005)
    assert made.below(truth.ppf(levels), inclusive=True)[0] == pytest.approx(levels, rel=0.02)
    assert made.mean().item() == pytest.approx(truth.mean(), rel=0.005)


def test_a_forecast_of_mostly_zeros_keeps_its_chance_of_none():
    made = Distributions(np.where(scores.LEVELS > 0.8, 1.0, 0)[None], are_counts=True, upper=None)
    assert 0.8 < made.below(np.zeros(1), inclusive=True).item() < 0.85
    assert made.below(np.zeros(1), inclusive=False).item() == 0


def test_samples_are_paths_that_keep_each_weeks_values():
    evenly = np.tile(stats.norm.ppf((np.arange(4000) + 0.5) / 4000), (2, 4, 1))
    paths = trajectories(evenly, np.arange(1.0, 5), np.random.default_rng(0))
    assert (np.sort(paths) == evenly).all()
    weeks, regions = np.corrcoef(paths[0]), np.corrcoef(paths[:, 0])
    assert (weeks[0, 1], weeks[0, 3], weeks[2, 3], regions[0, 1]) == pytest.approx(
        (0.63, 0.46, 0.8, 0.35), abs=0.05
    )
