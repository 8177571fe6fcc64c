"""Gravity, radiation and departure-diffusion: the log of the mean flow in any cells.

Radiation is that of Simini et al. 2012, and its finite form that of Masucci et al. 2013.
Departure-diffusion follows the R package mobility.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_expit, logsumexp

from epiroam.core.arrays import Floats, Ints
from epiroam.movement.places import Places

Cells = tuple[Ints, Ints]
"""Origins and destinations."""


def radiation_shares(people: Floats, km: Floats) -> Floats:
    """N_i N_j / ((N_i + s)(N_i + N_j + s)), where s lives no further from i than j does."""
    within = np.empty_like(km)
    for origin, distances in enumerate(km):
        order = np.argsort(distances)
        furthest = np.searchsorted(distances[order], distances, "right") - 1
        within[origin] = np.cumsum(people[order])[furthest]
    np.fill_diagonal(within, np.inf)
    return np.asarray(np.outer(people, people) / ((within - people) * within))


def radiation(places: Places, outflow: Floats, *, finite: bool) -> Floats:
    people = places.people.astype(float)
    scale = outflow / (1 - people / people.sum()) if finite else outflow
    return radiation_shares(people, places.km) * scale[:, None]


@dataclass(frozen=True)
class Model(ABC):
    """Its coefficients are those in which the log mean is closest to linear.

    For exponential decay the last one is 1 / delta.
    """

    places: Places
    decay: str

    @property
    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def linearised(self, coefficients: Floats, cells: Cells) -> tuple[Floats, Floats]:
        """The log means, and their derivatives as `[coefficient, cell]`."""

    @property
    def _decay_name(self) -> str:
        return "gamma" if self.decay == "power" else "delta_km"

    def _remoteness(self, km: Floats) -> Floats:
        return np.log(np.maximum(km, 1e-9)) if self.decay == "power" else km

    def predict(self, coefficients: Floats) -> Floats:
        """Flows between all zones, with none within them."""
        size = len(self.places)
        flows = np.empty((size, size))
        for rows in np.array_split(np.arange(size), max(size * size // 1_000_000, 1)):
            cells = np.repeat(rows, size), np.tile(np.arange(size), len(rows))
            log_means = self.linearised(coefficients, cells)[0]
            flows[rows] = np.exp(np.minimum(log_means, 300)).reshape(len(rows), size)
        np.fill_diagonal(flows, 0)
        return flows

    def reported(self, coefficients: Floats) -> Floats:
        """The parameters in their usual form. The first axis runs over them."""
        values = np.array(coefficients, float)
        for k, name in enumerate(self.names):
            if name == "delta_km":
                values[k] = 1 / values[k]
            elif name == "tau":
                values[k] = expit(values[k])
        return values


class Gravity(Model):
    """theta N_i^omega1 N_j^omega2, times d^-gamma or exp(-d / delta)."""

    @property
    def names(self) -> list[str]:
        return ["log_theta", "omega1", "omega2", self._decay_name]

    def design(self, cells: Cells) -> Floats:
        sizes, remoteness = np.log(self.places.people), self._remoteness(self.places.km[cells])
        return np.array([np.ones(len(remoteness)), sizes[cells[0]], sizes[cells[1]], -remoteness])

    def offset(self, cells: Cells) -> Floats | float:
        return 0.0

    def linearised(self, coefficients: Floats, cells: Cells) -> tuple[Floats, Floats]:
        design = self.design(cells)
        return coefficients @ design + self.offset(cells), design


@dataclass(frozen=True)
class Constrained(Gravity):
    """a_i N_j^omega2 f(d) if only origins have factors, and a_i b_j f(d) if both `ends` do.

    Near the fit, the log factors are `base + coefficients @ slopes`, by `[end, zone]`.
    """

    ends: int
    base: Floats
    slopes: Floats

    @property
    def names(self) -> list[str]:
        return ["omega2", self._decay_name][self.ends - 1 :]

    def terms(self, cells: Cells) -> Floats:
        """What each coefficient multiplies while the factors stand still."""
        return super().design(cells)[self.ends + 1 :]

    def design(self, cells: Cells) -> Floats:
        return self.terms(cells) + sum(self.slopes[:, k, cells[k]] for k in range(self.ends))

    def offset(self, cells: Cells) -> Floats:
        return np.asarray(sum(self.base[k, cells[k]] for k in range(self.ends)))


class Departure(Model):
    """Of theta N_i trips, the share tau leaves the zone, and spreads by N_j^omega2 and distance."""

    @property
    def names(self) -> list[str]:
        kernel = [] if self.decay == "radiation" else ["omega2", self._decay_name]
        return ["log_theta", "tau", *kernel]

    @cached_property
    def _regressors(self) -> list[Floats]:
        """What each coefficient of the kernel multiplies."""
        places = self.places
        if self.decay == "radiation":
            return []
        return [
            np.broadcast_to(np.log(places.people), places.km.shape),
            -self._remoteness(places.km),
        ]

    @cached_property
    def _offset(self) -> Floats:
        places = self.places
        shares = 1 - np.eye(len(places))
        if self.decay == "radiation":
            shares = radiation_shares(places.people.astype(float), places.km)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(shares))

    def linearised(self, coefficients: Floats, cells: Cells) -> tuple[Floats, Floats]:
        log_theta, logit, *powers = coefficients
        log_shares = self._offset + sum(
            b * x for b, x in zip(powers, self._regressors, strict=True)
        )
        log_shares -= logsumexp(log_shares, axis=1, keepdims=True)
        leaves, shares = cells[0] != cells[1], np.exp(log_shares)
        split = np.where(leaves, log_expit(logit) + log_shares[cells], log_expit(-logit))
        jacobian = [np.ones(len(leaves)), leaves - expit(logit)]
        jacobian += [
            leaves * (x[cells] - (shares * x).sum(axis=1)[cells[0]]) for x in self._regressors
        ]
        return log_theta + np.log(self.places.people)[cells[0]] + split, np.array(jacobian)


def model_named(name: str, places: Places) -> Model:
    family, decay = name.split("_")
    if ends := {"production": 1, "doubly": 2}.get(family):
        unfitted = np.zeros((ends, len(places)))
        return Constrained(places, decay, ends, unfitted, np.array([unfitted] * (3 - ends)))
    return (Gravity if family == "gravity" else Departure)(places, decay)
