"""Keyword options for editors and mypy, by `make generated` from settings.py."""

from collections.abc import Sequence
from typing import Literal, TypedDict

from epiroam.core.options import RandomOptions, WorkOptions
from epiroam.inputs.options import FlowOptions, PopulationOptions, TableOptions, ZoneOptions


class NetworkOptions(FlowOptions, PopulationOptions, ZoneOptions, TableOptions, total=False):
    pass


class MethodChoiceOptions(TypedDict, total=False):
    method: str | None
    """The value of a "method" or "model" column to use. If unset: sequential, or home_based for
    commuting."""


class LikelihoodOptions(TypedDict, total=False):
    likelihood: Literal["poisson", "negative_binomial"]
    """poisson fits the large flows best, and negative_binomial all sizes alike. Default:
    poisson."""
    censored: bool
    """Use suppressed cells as being small. Leaving them out flattens the distance decay. Default:
    True."""


class ModelChoiceOptions(TypedDict, total=False):
    models: (
        Literal[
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
        | Sequence[
            Literal[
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
        ]
    )
    """The models to fit. If unset: all, but departure-diffusion only with flows within zones, and
    constrained gravity only up to 1,000 zones."""
    folds: int
    """Folds of the cross-validation; under 2 skips it. Default: 5."""
    mcmc: bool
    """Also sample the posterior under the paper's priors, in four chains. Default: False."""
    draws: int
    """Draws in each chain. Default: 1000."""


class MovementOptions(
    ModelChoiceOptions,
    LikelihoodOptions,
    MethodChoiceOptions,
    NetworkOptions,
    RandomOptions,
    WorkOptions,
    total=False,
):
    pass
