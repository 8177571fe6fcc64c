"""Against surveillance 1.20.3's hhh4, and independent fits to China, Spain and Germany."""

import numpy as np
import polars as pl
import pytest
from sources import REAL, files_of

import epiroam
from epiroam.coupling import negative_binomial
from epiroam.coupling.model import Terms, fit_model

TEXT = dict.fromkeys(["zone", "origin", "destination", "top_source"], pl.String)


def read(data, name, **where):
    table = pl.read_csv(next(data.glob(f"regional/{name}.csv*")), schema_overrides=TEXT)
    return table.filter(**where) if where else table


def hhh4_terms(data, disease, model, reference):
    zones = read(data, f"{disease}_zones")
    ids, shares = zones["zone"].to_list(), zones["population_share"].to_numpy()
    wide = read(data, f"{disease}_cases").pivot("zone", index="week", values="cases").sort("week")
    cases = wide.select(ids).to_numpy().astype(float)
    order = np.full((len(ids), len(ids)), np.inf)
    for origin, destination, borders in read(data, f"{disease}_neighbours").rows():
        order[ids.index(origin), ids.index(destination)] = borders
    weights = order ** -reference["neweights.d"] if model == "powerlaw" else 1.0 * (order == 1)
    if disease == "flu":
        weights /= weights.sum(axis=1, keepdims=True)
    weights *= shares ** reference.get("ne.log(pop)", 0)
    t = np.arange(1, len(cases))
    season = [t * 0 + 1, (t - 208) / 100 if disease == "flu" else t / 100]
    for harmonic in (1, 2, 3) if disease == "flu" else (1,):
        season += [wave(2 * np.pi * harmonic * t / 52) for wave in (np.sin, np.cos)]
    values = [cases[:-1], np.broadcast_to(shares, cases[1:].shape), cases[:-1] @ weights]
    values = np.array(values[: 2 if model == "none" else 3])
    return Terms(cases[1:], values, season=np.column_stack(season))


def hhh4_values(data, disease, model):
    rows = read(data, "reference_hhh4", dataset=disease, model=model)
    return dict(rows["quantity", "value"].rows())


@pytest.mark.parametrize(
    ("disease", "model"),
    [("measles", "none"), ("measles", "basic")]
    + [("flu", model) for model in ("none", "adjacent", "powerlaw")],
)
def test_the_seasonal_form_is_hhh4(data, disease, model):
    reference = hhh4_values(data, disease, model)
    fit = fit_model(hhh4_terms(data, disease, model, reference))
    assert fit.log_likelihood == pytest.approx(reference["loglik"], abs=0.01)
    rates = [np.exp(reference[name]) for name in ("ar.1", "ne.1") if name in reference]
    assert fit.weights[::2] == pytest.approx(rates, rel=1e-3)
    assert 1 / fit.size == pytest.approx(reference["overdisp"], rel=1e-3)


def test_measles_has_the_parts_and_the_rolling_scores_of_hhh4(data):
    reference = hhh4_values(data, "measles", "basic")
    terms = hhh4_terms(data, "measles", "basic", reference)
    parts = fit_model(terms).parts(terms).sum(axis=(1, 2))
    shares = [reference[f"share_{name}"] for name in ("own", "endemic", "neighbours")]
    assert parts / parts.sum() == pytest.approx(shares, abs=0.001)
    scores = []
    for row in range(64, 77):  # weeks 66 to 78
        fit = fit_model(Terms(terms.cases[:row], terms.values[:, :row], season=terms.season[:row]))
        cases, mean = terms.cases[row], fit.parts(terms).sum(axis=0)[row]
        counts = np.arange(2000.0)[:, None]
        below = np.exp(negative_binomial.log_probability(counts, mean, fit.size)).cumsum(axis=0)
        log_score = -negative_binomial.log_probability(cases, mean, fit.size)
        scores.append([log_score, ((below - (cases <= counts)) ** 2).sum(0), (cases - mean) ** 2])
    wanted = [reference[f"rolling_{name}"] for name in ("logs", "rps", "ses")]
    assert np.mean(scores, axis=(0, 2)) == pytest.approx(wanted, abs=0.002)


@pytest.mark.parametrize(
    ("name", "options"),
    [("china", {}), ("spain", {"since": "2020-07-04", "until": "2020-10-31", "period": "week"})],
)
def test_the_renewal_fits_and_each_zones_figures_are_the_references(data, name, options):
    found = epiroam.trace_sources(*files_of(data, name), **REAL[name] | options, cutoffs=0)
    for row in found.source_models.rows(named=True):
        values = read(data, "reference_renewal", dataset=name, model=row["model"])
        reference = dict(values["quantity", "value"].rows())
        assert row["log_likelihood"] == pytest.approx(reference["loglik"], abs=0.01)
        assert row["dispersion"] == pytest.approx(reference["k"], rel=0.01)
        assert row["coupled_weight"] == pytest.approx(reference.get("c", 0), rel=0.01)
        assert row["imported_share"] == pytest.approx(reference.get("share_coupled", 0), abs=0.002)
        assert row["own_share"] == pytest.approx(reference["share_own"], abs=0.002)
    zones = read(data, "reference_renewal_zones", dataset=name).filter(pl.col("cases") >= 100)
    key = "zone" if zones["zone"].is_in(found.sources["zone"].to_list()).all() else "name"
    both = zones.join(found.sources, left_on="zone", right_on=key)
    assert both.height == zones.height > 30
    assert (both["imported_share"] - both["share_flows"]).abs().max() < 0.002
    assert (both["plain_r"] - both["r_naive"]).abs().max() < 0.001
    # The reference's local R is not shrunk.
    unshrunk = both["own_share"] * both["plain_r"]
    assert (unshrunk - both["r_local"]).abs().max() < 0.002
    assert (both["local_r"] / unshrunk - 1).abs().max() < 0.02
    called = dict(found.sources.select(pl.col("zone").alias("id"), key).rows())
    assert both["main_source"].replace(called).equals(both["top_source"])


@pytest.mark.parametrize("name", REAL)
def test_the_rolling_ratios_are_the_references_and_flows_never_beat_distance(data, name):
    found = epiroam.trace_sources(*files_of(data, name), **REAL[name])
    reference = read(data, "reference_rolling", dataset=name, model="flows")
    both = found.source_verdicts.join(reference, ["model", "against"])
    assert both["periods"].to_list() == both["origins"].to_list() == [both["origins"][0]] * 3
    assert both.filter(against="distance")["verdict"].item() != "helps"
    if name == "measles":
        # The reference has a better rival than ours by distance, whose weights it does not give:
        # 1.008, against 0.995. Its ratio must still lie within our interval.
        inside = both["wis_ratio_right"].is_between(
            both["wis_ratio_lower"], both["wis_ratio_upper"]
        )
        assert inside.all()
        both = both.filter(pl.col("against") != "distance")
    assert (both["wis_ratio"] - both["wis_ratio_right"]).abs().max() < 0.01
    if name == "spain":
        wis = found.source_models["wis"].to_list()
        assert wis == pytest.approx([124.6, 118.1, 116.0, 117.4], rel=0.01)
