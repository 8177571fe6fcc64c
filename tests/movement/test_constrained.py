import numpy as np
import polars as pl
import pytest
from gravity_world import GRAVITY, KM, PEOPLE, SIZE, ZONES, edges, fit
from scipy import optimize

import epiroam

APART = ~np.eye(SIZE, dtype=bool)
_RNG = np.random.default_rng(8)
QUIRKY = GRAVITY * np.outer(*_RNG.lognormal(0, 0.7, (2, SIZE)))
COUNTS = _RNG.poisson(QUIRKY)


def matrix(table):
    flows = np.zeros((SIZE, SIZE))
    flows[table["origin"].cast(int), table["destination"].cast(int)] = table["people"]
    return flows


def balanced(weights, ends):
    """Iterative proportional fitting."""
    flows = weights * APART
    for _ in range(2000):
        for axis in (0, 1)[2 - ends :]:
            flows = flows * COUNTS.sum(axis, keepdims=True) / flows.sum(axis, keepdims=True)
    return flows


@pytest.mark.parametrize(("model", "ends"), [("production_power", 1), ("doubly_power", 2)])
def test_the_fit_is_that_of_plain_balancing(model, ends):
    result = fit(edges(COUNTS), models=model)
    row = result.fits.row(0, named=True)

    def flows(gamma):
        return balanced(PEOPLE ** (row["omega2"] or 0) / KM**gamma, ends)

    best = optimize.minimize_scalar(
        lambda gamma: -COUNTS[APART] @ np.log(flows(gamma)[APART]), bounds=(1, 4)
    ).x
    assert row["gamma"] == pytest.approx(best, rel=1e-4)
    assert matrix(result.modelled_flows) == pytest.approx(flows(best), rel=1e-3, abs=0.011)


@pytest.mark.slow
def test_the_decay_is_recovered_from_suppressed_flows_with_an_interval():
    result = fit(edges(COUNTS, least=16), models="doubly_power", absent="suppressed")
    _, _, gamma, lower, upper = result.movement_parameters.row(0)
    assert gamma == pytest.approx(2.2, abs=0.02)
    assert 0.001 < upper - lower < 0.05


@pytest.mark.slow
def test_a_zone_that_shows_nothing_is_not_cut_off_unless_it_had_nobody():
    shown = edges(COUNTS, least=16).filter(pl.col("origin") != "05")
    withheld, none = (
        matrix(fit(shown, models="doubly_exp", absent=absent).modelled_flows)[5]
        for absent in ("suppressed", "zero")
    )
    assert none.sum() < 0.05 < 1 < withheld.max() < 16


@pytest.mark.slow
def test_factors_win_on_held_out_pairs_only_where_zones_differ():
    models = ["gravity_power", "doubly_power"]
    assert fit(edges(COUNTS), models=models, folds=5).best_model == "doubly_power"
    plain = edges(np.random.default_rng(9).poisson(GRAVITY))
    for folds in (0, 5):
        result = fit(plain, models=models, folds=folds)
        assert result.fits["cpc"].arg_max() == 1
        assert result.best_model == "gravity_power"


def test_too_few_pairs_for_the_factors_are_refused():
    ring = np.roll(np.eye(SIZE), 1, axis=1) * 50
    with pytest.raises(epiroam.InputError, match="too few for 80 parameters"):
        fit(edges(ring, least=1), models="doubly_exp")


def test_the_posterior_lies_about_the_estimate():
    row = fit(edges(COUNTS), models="doubly_power", mcmc=True, draws=200).movement_parameters
    assert row["posterior_mean"][0] == pytest.approx(row["estimate"][0], abs=0.002)


@pytest.mark.parametrize(("name", "year"), [("ny", 2011), ("kansas", 2000)])
def test_the_reference_fits_are_matched(data, name, year):
    reference = pl.read_csv(data / "regional/reference_constrained_gravity.csv")
    fits = epiroam.fit_movement(
        data / f"flows/{name}_commuting_flows_{year}.csv",
        zones=data / f"flows/{name}_zones.csv",
        absent="zero",
    ).fits
    for row in reference.filter(dataset=name).to_dicts():
        model = f"{row['model'].replace('unconstrained', 'gravity')}_{row['kernel']}"
        found = fits.filter(model=model).row(0, named=True)
        for key in ("gamma", "delta_km", "omega2", "cpc"):
            assert found[key] == (row[key] and pytest.approx(row[key], abs=2e-4, rel=1e-4))
        assert found["cv_cpc"] == pytest.approx(row["cv_cpc"], abs=0.05)  # the folds differ


@pytest.mark.parametrize("seed", [*range(4), 247])
@pytest.mark.slow
def test_an_odd_small_network_is_fitted_and_filled(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 12))
    zones = ZONES[:size].with_columns(population=5000) if seed % 3 == 0 else ZONES[:size]
    flows = rng.lognormal(rng.uniform(1, 9), rng.choice([0, 1, 4]), (size, size)).round()
    flows *= rng.random(flows.shape) < rng.uniform(0.2, 1)
    flows[0, 1] = 20
    absent = rng.choice(["missing", "zero", "suppressed"]).item()
    filled = fit(edges(flows, least=3), zones, models=(), folds=3, absent=absent).filled_flows
    assert filled.select(pl.col("people").is_between("lower", "upper").all()).item()
    assert filled["lower"].sum() == edges(flows, least=3)["flow"].sum()
