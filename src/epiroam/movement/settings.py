"""Options of `movement`."""

from typing import Annotated, Literal

from epiroam.core.settings import RandomSettings, Settings, WorkSettings, option
from epiroam.inputs.settings import (
    FlowSettings,
    OneOrSeveral,
    PopulationSettings,
    TableSettings,
    ZoneSettings,
)

MOST_ZONES_CONSTRAINED = 1000  # unless asked for by name, as the fits then take minutes
ModelName = Literal[
    "gravity_power",
    "gravity_exp",
    "radiation",
    "radiation_finite",
    "departure_power",
    "departure_exp",
    "departure_radiation",
    "production_power",
    "production_exp",
    "doubly_power",
    "doubly_exp",
]


class NetworkSettings(FlowSettings, PopulationSettings, ZoneSettings, TableSettings):
    """All that reading a network takes."""


class MethodChoice(Settings):
    """Flows."""

    method: str | None = option(
        None,
        'The value of a "method" or "model" column to use. If unset: sequential, or home_based '
        "for commuting.",
    )


class LikelihoodSettings(Settings):
    """Movement models."""

    likelihood: Literal["poisson", "negative_binomial"] = option(
        "poisson",
        "poisson fits the large flows best, and negative_binomial all sizes alike.",
        source="Gibbs et al. 2023",
    )
    censored: bool = option(
        True, "Use suppressed cells as being small. Leaving them out flattens the distance decay."
    )


class ModelChoice(Settings):
    """Movement models."""

    models: Annotated[tuple[ModelName, ...], OneOrSeveral] = option(
        (),
        "The models to fit. If unset: all, but departure-diffusion only with flows within zones, "
        f"and constrained gravity only up to {MOST_ZONES_CONSTRAINED:,} zones.",
    )
    folds: int = option(5, "Folds of the cross-validation; under 2 skips it.", ge=0, le=100)
    mcmc: bool = option(
        False, "Also sample the posterior under the paper's priors, in four chains."
    )
    draws: int = option(1000, "Draws in each chain.", ge=100, le=1_000_000)


class MovementSettings(
    ModelChoice, LikelihoodSettings, MethodChoice, NetworkSettings, RandomSettings, WorkSettings
):
    """Everything that `movement` takes."""
