"""Zones with their people and the distances between them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray, Floats, Ints
from epiroam.core.errors import InputError, quoted, suggestion
from epiroam.core.results import Messages
from epiroam.inputs.flows.reading import Flows, read_flows
from epiroam.inputs.formats.sources import Source
from epiroam.inputs.geo.populations import read_populations
from epiroam.inputs.geo.rasters import raster_files
from epiroam.inputs.geo.zones import Zones, read_zones
from epiroam.inputs.parsing.columns import normalise_name
from epiroam.movement.settings import NetworkSettings

MOST_ZONES = 6000
_MEAN_EARTH_RADIUS_KM = 6371.0088
_SAME_PLACE_KM = 1e-3
_SAME_PLACE_DECIMALS = 5  # of a degree, which is about as far


@dataclass(frozen=True)
class Places:
    zones: Zones
    people: Ints
    paths: tuple[Path, ...]

    def __len__(self) -> int:
        return len(self.people)

    def km_from(self, origins: Ints) -> Floats:
        """`[origin, zone]`: great-circle distances between centroids, by the haversine formula."""
        lat, lon = np.radians(self.zones.lat), np.radians(self.zones.lon)
        half = np.sin((lon[origins, None] - lon) / 2) ** 2
        half *= np.outer(np.cos(lat[origins]), np.cos(lat))
        half += np.sin((lat[origins, None] - lat) / 2) ** 2
        return np.asarray(2 * _MEAN_EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(half, 1))))

    @cached_property
    def _distances(self) -> tuple[Floats, BoolArray]:
        km = self.km_from(np.arange(len(self)))
        together = km < _SAME_PLACE_KM
        np.fill_diagonal(together, False)
        for zone in np.flatnonzero(together.any(axis=1)):
            apart = km[zone][km[zone] >= _SAME_PLACE_KM]
            km[zone, together[zone]] = apart.min() / 2 if len(apart) else 0
        return km, together

    @property
    def km(self) -> Floats:
        """The distances between all zones.

        Zones with the same centre are half as far apart as the next centre is, as is usual for
        trips within a zone.
        """
        return self._distances[0]

    @property
    def same_centre(self) -> BoolArray:
        """`[zone, other zone]`, as for a town and the district that surrounds it."""
        return self._distances[1]

    def coincident(self) -> list[str]:
        """Each zone that repeats a centre, beside the first with it. It needs no matrix."""
        points = np.column_stack([self.zones.lat, self.zones.lon]).round(_SAME_PLACE_DECIMALS)
        _, first, centre = np.unique(points, axis=0, return_index=True, return_inverse=True)
        again = np.flatnonzero(first[centre] != np.arange(len(self)))
        return [f"{self.zones.ids[first[centre[k]]]} and {self.zones.ids[k]}" for k in again[:100]]

    def pairs(self, kept: BoolArray, **columns: Floats) -> pl.DataFrame:
        """`origin, destination` and those cells of each matrix that are `kept`."""
        ids = pl.Series(self.zones.ids)
        origins, destinations = np.nonzero(kept)
        ends = {"origin": ids.gather(origins), "destination": ids.gather(destinations)}
        return pl.DataFrame(ends | {name: pl.Series(each[kept]) for name, each in columns.items()})

    def position(self, name: str) -> int:
        """Of a zone, by its id or else by its name."""
        if name in self.zones.ids:
            return self.zones.ids.index(name)
        wanted = normalise_name(name)
        for labels in (self.zones.names, self.zones.ids):
            found = [k for k, label in enumerate(labels) if normalise_name(label) == wanted]
            if len(found) == 1:
                return found[0]
        known = dict.fromkeys(self.zones.ids + self.zones.names)
        raise InputError(
            f"There is no zone {quoted(name)}.", suggestion(name, known), self.zones.source
        )


def read_places(
    zones: Source,
    raster: Source | None,
    settings: NetworkSettings,
    messages: Messages,
    *,
    all_pairs: bool = True,
) -> Places:
    """`all_pairs` says that matrices will be formed, which limits the zones."""
    read = read_zones(zones, settings, settings.for_table("zones"), messages)
    if all_pairs and len(read.ids) > MOST_ZONES:
        raise InputError(
            f"There are {len(read.ids):,} zones, and this command takes up to {MOST_ZONES:,}, as "
            "it models every pair of them.",
            "Merge them into larger ones with --zone-id. `spread` takes any number.",
            read.source,
        )
    people = read_populations(
        read, settings.population_column, raster, messages, band=settings.population_band
    )
    messages.understood("Zones", read.source, f"{read.description}, with {people.sum():,} people")
    return Places(read, people, read.paths + raster_files(raster))


def read_flows_among(
    places: Places,
    flows: Source,
    lookup: Source | None,
    settings: NetworkSettings,
    messages: Messages,
    *,
    file_each: bool = False,
) -> dict[str, Flows]:
    return read_flows(
        flows,
        places.zones,
        settings,
        settings,
        messages,
        lookup=lookup,
        residents=places.people,
        file_each=file_each,
    )
