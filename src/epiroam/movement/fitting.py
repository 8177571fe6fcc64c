"""One model fitted to one network, and how well it predicts flows that it has and has not seen."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from epiroam.core.arrays import BoolArray, Floats, Ints
from epiroam.core.errors import InputError, counted, listed
from epiroam.core.results import Messages
from epiroam.movement.constrained import estimate_constrained
from epiroam.movement.estimation import Estimate, FlowSample, estimate, sample_of
from epiroam.movement.models import Constrained, model_named, radiation
from epiroam.movement.network import FlowNetwork
from epiroam.movement.places import Places
from epiroam.movement.settings import LikelihoodSettings

_PACKAGE_OFFSET = 0.001  # the R package mobility adds this to each observed flow
_LEAST_SHARE_SEEN = 0.2  # of an outflow, which limits how far it is scaled up; assumed


@dataclass(frozen=True)
class ModelledFlows:
    flows: Floats
    estimate: Estimate | None
    """None for radiation, which has no parameters."""


def fit_model(
    name: str, network: FlowNetwork, places: Places, settings: LikelihoodSettings
) -> ModelledFlows:
    found = None
    if name.startswith("radiation"):
        flows = radiation(places, network.outflows(), finite=name != "radiation")
    else:
        model = model_named(name, places)
        found = _estimate(sample_of(model, network, settings.censored), settings)
        flows = found.sample.model.predict(found.coefficients)
    np.copyto(flows, network.mean, where=network.unfitted & ~np.isnan(network.mean))
    return ModelledFlows(flows, found)


def _estimate(
    sample: FlowSample, settings: LikelihoodSettings, start: Floats | None = None
) -> Estimate:
    if isinstance(sample.model, Constrained):
        return estimate_constrained(sample, start)
    return estimate(sample, settings, start)


def without_same_centres(network: FlowNetwork, places: Places, messages: Messages) -> FlowNetwork:
    """Distance cannot explain the flows between zones with the same centre."""
    together = places.same_centre
    if not together.any():
        return network
    ids = places.zones.ids
    pairs = (f"{ids[one]} and {ids[other]}" for one, other in np.argwhere(np.triu(together))[:100])
    cause = f"These zones have the same centre: {listed(pairs, 6)}."
    if 2 * together.sum() > network.between_zones.sum():
        remedy = "Distance then explains nothing. Give a table of points that sets them apart."
        raise InputError(cause, remedy, places.zones.source)
    messages.warn(
        f"{cause} Their {counted(int(together.sum()), 'pair')}, with "
        f"{np.nansum(network.mean[together]):,.0f} people a day, were left out of the fit, and "
        "keep their observed flows in every model."
    )
    return replace(network, unfitted=together)


def fit_metrics(observed: Floats, modelled: Floats) -> dict[str, float | None]:
    """`cpc` is the common part of commuters (Lenormand et al. 2012), and `deviance` is Poisson's.

    `mape` and `r2_package` are those of the R package mobility; the first is a ratio.
    """
    errors, spread = ((observed - modelled) ** 2).sum(), ((observed - observed.mean()) ** 2).sum()
    explained, positive = ((modelled - observed.mean()) ** 2).sum(), observed > 0
    shifted = observed + _PACKAGE_OFFSET
    relative_errors = np.abs(observed - modelled)[positive] / observed[positive]
    with np.errstate(all="ignore"):
        half_deviances = xlogy(observed, observed) - xlogy(observed, modelled) - observed + modelled
        figures = {
            "rmse": np.sqrt(errors / len(observed)),
            "mape": np.mean(np.abs(shifted - modelled) / shifted),
            "mape_positive": relative_errors.sum() / positive.sum(),
            "r2": 1 - errors / spread,
            "r2_package": explained / (explained + errors),
            "cpc": 2 * np.minimum(observed, modelled).sum() / (observed.sum() + modelled.sum()),
            "deviance": 2 * half_deviances.sum(),
            "observed_total": observed.sum(),
            "modelled_total": modelled.sum(),
        }
    return {name: float(value) if np.isfinite(value) else None for name, value in figures.items()}


def assign_folds(network: FlowNetwork, folds: int, rng: np.random.Generator) -> Ints:
    """Both directions of a pair share a fold, as one nearly gives the other away."""
    fold = np.triu(rng.integers(folds, size=network.mean.shape), 1)
    observed = np.triu(network.observed() | network.observed().T)
    fold[observed] = rng.permutation(observed.sum()) % folds
    return np.where(network.between_zones, fold + fold.T, -1)


def held_out_flows(
    fitted: ModelledFlows, network: FlowNetwork, fold_of: Ints, settings: LikelihoodSettings
) -> Floats:
    """Each observed or suppressed cell as predicted without its fold."""
    predicted = np.zeros_like(fitted.flows)
    for fold in range(fold_of.max() + 1):
        test = network.bounded() & (fold_of == fold)
        if fitted.estimate is None:
            predicted[test] = _radiation_without(test, fitted.flows, network)[test]
            continue
        model = fitted.estimate.sample.model
        training = sample_of(model, network, settings.censored, fold_of != fold)
        found = _estimate(training, settings, fitted.estimate.coefficients)
        origins, destinations = np.nonzero(test)
        log_means = found.sample.model.linearised(found.coefficients, (origins, destinations))[0]
        predicted[test] = np.exp(np.minimum(log_means, 300))
    return predicted


def _radiation_without(test: BoolArray, flows: Floats, network: FlowNetwork) -> Floats:
    """Radiation is given each zone's outflow, so that must come from the other folds too."""
    observed = network.observed()
    counts = network.counts()
    shares = flows / np.maximum(counts.sum(axis=1), 1e-300)[:, None]
    in_training = (shares * (observed & ~test)).sum(axis=1)
    seen = in_training / np.maximum((shares * observed).sum(axis=1), 1e-300)
    outflow = (counts * ~test).sum(axis=1) / np.maximum(seen, _LEAST_SHARE_SEEN)
    return np.asarray(shares * outflow[:, None])
