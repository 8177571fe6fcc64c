"""Lays the counts out as tables, taking every figure through the gate."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import BoolArray, Ints
from epiroam.records.indicators import indicator_kernels as kinds
from epiroam.records.indicators.plan import TallyPlan
from epiroam.records.indicators.tally import Tally
from epiroam.records.local_days import Calendar
from epiroam.records.privacy.secondary_suppression import shown_presence
from epiroam.records.privacy.suppression import Gate, where

_PRESENCE = "present", "entrances", "departures"
MM_A_METRE, MM_A_KM = 1e3, 1e6


def spells_of(tally: Tally, days: int, countries: int) -> Ints:
    """`[present, entrances or departures, day, country, visitor or resident]`."""
    at_first, entrances, departures = (
        tally.as_grid(kind, (days, countries + 1, 2))
        for kind in (kinds.FROM_THE_START, kinds.ENTRANCE, kinds.DEPARTURE)
    )
    # People are still present on the day of their departure.
    present = np.cumsum(at_first + entrances - departures, axis=0) + departures
    return np.array([present, entrances, departures])


@dataclass(frozen=True)
class Tables:
    tally: Tally
    plan: TallyPlan
    zones: list[str]
    countries: list[str]
    gate: Gate

    @property
    def calendar(self) -> Calendar:
        return self.plan.calendar

    def presence(self) -> pl.DataFrame:
        spells = self._spells().sum(axis=2)
        totals = spells.sum(axis=2)
        shown = self._shown_presence(totals)
        split = shown[0] & self.gate.passes(spells[0].min(axis=1))
        main = {name: where(shown[k], totals[k]) for k, name in enumerate(_PRESENCE)}
        visitors, residents = (where(split, each) for each in spells[0].T)
        return self.daily(main, {"residents": residents, "visitors": visitors})

    def _spells(self) -> Ints:
        return spells_of(self.tally, self.calendar.days, len(self.countries))

    def _shown_presence(self, figures: Ints) -> BoolArray:
        return shown_presence(
            figures, ~self.calendar.left_out, self.plan.settings.window_days, self.gate
        )

    def presence_by_country(self) -> pl.DataFrame | None:
        if not self.countries:
            return None
        labels = np.array(["unknown", *self.countries], object)
        subscribers = self.tally.as_grid(kinds.SUBSCRIBER, (1, len(labels), 2)).sum(axis=(0, 2))
        # The very name of a country with few subscribers would point at them.
        labels[subscribers < self.gate.min_people] = "other"
        groups = sorted(set(labels[subscribers > 0]))
        if not groups:
            return None
        member = labels[:, None] == np.array(groups, object)
        parts = self._spells().sum(axis=3) @ member
        shown = np.stack([self._shown_presence(parts[:, :, k]) for k in range(len(groups))], axis=2)
        shown &= self._shown_presence(parts.sum(axis=2))[:, :, None]
        shown &= np.array([self.gate.rounding_survives_total(each) for each in parts])[:, :, None]
        # Sums over countries and changes over days tie these together too closely to be exact.
        figures = {
            name: where(
                self.gate.suppress_secondary(shown[k], parts[k], zeros_too=True),
                self.gate.rounded(parts[k]),
            )
            for k, name in enumerate(_PRESENCE)
        }
        return self.daily(figures, {}, ("country", groups))

    def trips(self) -> pl.DataFrame:
        day, trips, _, count = self.tally.of_kind(kinds.TRIPS)

        def per_day(values: Ints) -> Ints:
            return np.bincount(day, values, self.calendar.days).astype(np.int64)

        total, people, travellers = (
            per_day(trips * count),
            per_day(count),
            per_day(count * (trips > 0)),
        )
        # Keys are ordered by day and trips, so the running count finds each day's middle.
        running, before = np.cumsum(count), np.cumsum(people) - people
        padded = np.append(trips, 0)
        middles = [
            padded[np.searchsorted(running, before + rank, "right")]
            for rank in ((people - 1) // 2, people // 2)
        ]
        seen = np.where(people > 0, 1.0, np.nan)
        extra = {
            "people": self.gate.rounded_count(people),
            "travellers": self.gate.pair(travellers, people - travellers)[0],
            "mean_trips": self.gate.suppress_small(
                total / np.maximum(self.gate.rounded(people), 1) * seen, travellers
            ),
            "median_trips": self.gate.suppress_small(self.gate.median(*middles) * seen, travellers),
        }
        return self.daily({"trips": self.gate.suppress_small(total, travellers)}, extra)

    def mobility(self) -> pl.DataFrame:
        went_out, stayed = self._from_home().sum(axis=1).T
        sums = self.tally.sums
        gyration_mm = self.gate.mean(sums[:, kinds.GYRATION_MM], sums[:, kinds.LOCATED], MM_A_METRE)
        main = {
            "stay_home_share": self.gate.share(stayed, went_out),
            "gyration_km": self.gate.suppress_small(gyration_mm / MM_A_KM, sums[:, kinds.MOVERS]),
        }
        return self.daily(main, {})

    def zone_days(self) -> pl.DataFrame:
        people = self.tally.as_grid(kinds.IN_ZONE, (self.calendar.days, len(self.zones), 1))
        from_home = self._from_home()
        share = self.gate.share(from_home[:, :, 1], from_home[:, :, 0])
        main = {"people": self.gate.rounded_count(people)}
        return self.daily(main, {"stay_home_share": share}, ("zone", self.zones))

    def _from_home(self) -> Ints:
        return self.tally.as_grid(kinds.FROM_HOME, (self.calendar.days, len(self.zones), 2))

    def homes(self) -> pl.DataFrame:
        periods = self.plan.home_periods
        people = self.tally.as_grid(kinds.HOME, (len(periods), len(self.zones), 2))
        totals, groups = people.sum(axis=2), (people[:, :, 0], people[:, :, 1])
        # Where everybody has a home, a period's zones add up to the people of quality.json.
        shown = self.gate.suppress_secondary(self.gate.passes(totals), totals)
        split = self.gate.suppress_secondary(shown & self.gate.passes(people.min(axis=2)), *groups)
        visitors, residents = (where(split, each) for each in groups)
        return laid_out(
            periods.labels,
            periods.days_with_data == 0,
            {"people": where(shown, totals)},
            {"residents": residents, "visitors": visitors},
            ("zone", self.zones),
        )

    def leavers(self) -> pl.DataFrame:
        stayed, gone = self.tally.as_grid(kinds.LEAVER, (1, len(self.zones), 2))[0].T
        figures = {
            "seen": self.gate.rounded_count(stayed + gone),
            "gone": self.gate.pair(gone, stayed)[0],
            "gone_share": self.gate.share(gone, stayed),
        }
        return laid_out(pl.Series("zone", self.zones), np.zeros(len(gone), bool), figures, {}, None)

    def daily(
        self,
        main: dict[str, pl.Series],
        extra: dict[str, pl.Series],
        by: tuple[str, list[str]] | None = None,
    ) -> pl.DataFrame:
        return laid_out(self.calendar.dates(), self.calendar.left_out, main, extra, by)


def laid_out(
    periods: pl.Series,
    outage: BoolArray,
    main: dict[str, pl.Series],
    extra: dict[str, pl.Series],
    by: tuple[str, list[str]] | None,
) -> pl.DataFrame:
    """A row for each period and group. `status` tells why a `main` figure is empty."""
    labels = periods.to_frame().with_columns(outage=pl.Series(outage))
    if by is not None:
        labels = labels.join(pl.Series(*by).to_frame(), how="cross", maintain_order="left_right")
    table = labels.with_columns(**main, **extra)
    withheld = pl.any_horizontal(pl.col(name).is_null() for name in main)
    return table.with_columns(
        *(pl.when(~pl.col("outage")).then(name).alias(name) for name in [*main, *extra]),
        status=pl.when("outage")
        .then(pl.lit("outage"))
        .when(withheld)
        .then(pl.lit("withheld"))
        .otherwise(pl.lit("ok")),
    ).drop("outage")
