"""Lays the counts out as tables, taking every figure through the gate."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from epiroam.core.arrays import Flags, Ints
from epiroam.records import indicator_kernels as kinds
from epiroam.records.calendar import Calendar
from epiroam.records.gate import Gate
from epiroam.records.tally import Tally

FLOW_METHODS = {
    "sequential": kinds.SEQUENTIAL,
    "all_pairs": kinds.ALL_PAIRS,
    "home_based": kinds.HOME_BASED,
}


@dataclass(frozen=True)
class Tables:
    tally: Tally
    calendar: Calendar
    zones: list[str]
    countries: list[str]
    gate: Gate

    def presence(self) -> pl.DataFrame:
        present, entrances, departures = (grid.sum(axis=1) for grid in self._spells())
        visitors, residents = self.gate.pair(*present.T)
        main = {
            "present": self.gate.count(present.sum(axis=1)),
            "entrances": self.gate.count(entrances.sum(axis=1)),
            "departures": self.gate.count(departures.sum(axis=1)),
        }
        return self._daily(main, {"residents": residents, "visitors": visitors})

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
        figures = {
            name: self.gate.parts(grid.sum(axis=2) @ member)
            for name, grid in zip(
                ("present", "entrances", "departures"), self._spells(), strict=True
            )
        }
        return self._daily(figures, {}, ("country", groups))

    def _spells(self) -> tuple[Ints, Ints, Ints]:
        """People present, entering and departing, by day, country and visitor or resident."""
        shape = self.calendar.days, len(self.countries) + 1, 2
        at_first, entrances, departures = (
            self.tally.as_grid(kind, shape)
            for kind in (kinds.FROM_THE_START, kinds.ENTRANCE, kinds.DEPARTURE)
        )
        # People are still present on the day of their departure.
        present = np.cumsum(at_first + entrances - departures, axis=0) + departures
        return present, entrances, departures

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
            "people": self.gate.count(people),
            "travellers": self.gate.pair(travellers, people - travellers)[0],
            "mean_trips": self.gate.figure(total / np.maximum(people, 1) * seen, travellers),
            "median_trips": self.gate.figure((middles[0] + middles[1]) / 2 * seen, travellers),
        }
        return self._daily({"trips": self.gate.figure(total, travellers)}, extra)

    def mobility(self) -> pl.DataFrame:
        went_out, stayed = self._from_home().sum(axis=1).T
        sums = self.tally.sums
        located = sums[:, kinds.LOCATED]
        gyration_km = sums[:, kinds.GYRATION_MM] / np.where(located > 0, located, np.nan) / 1e6
        main = {
            "stay_home_share": self.gate.share(stayed, went_out),
            "gyration_km": self.gate.figure(gyration_km, sums[:, kinds.MOVERS]),
        }
        return self._daily(main, {})

    def zone_days(self) -> pl.DataFrame:
        people = self.tally.as_grid(kinds.IN_ZONE, (self.calendar.days, len(self.zones), 1))
        from_home = self._from_home()
        share = self.gate.share(from_home[:, :, 1], from_home[:, :, 0])
        main = {"people": self.gate.count(people)}
        return self._daily(main, {"stay_home_share": share}, ("zone", self.zones))

    def _from_home(self) -> Ints:
        return self.tally.as_grid(kinds.FROM_HOME, (self.calendar.days, len(self.zones), 2))

    def homes(self) -> pl.DataFrame:
        months, month_of = self.calendar.months()
        people = self.tally.as_grid(kinds.HOME, (len(months), len(self.zones), 2)).reshape(-1, 2)
        visitors, residents = self.gate.pair(*people.T)
        no_data = np.bincount(month_of, ~self.calendar.left_out) == 0
        return _laid_out(
            pl.Series("month", months),
            no_data,
            {"people": self.gate.count(people.sum(axis=1))},
            {"residents": residents, "visitors": visitors},
            ("zone", self.zones),
        )

    def leavers(self) -> pl.DataFrame:
        stayed, gone = self.tally.as_grid(kinds.LEAVER, (1, len(self.zones), 2))[0].T
        figures = {
            "seen": self.gate.count(stayed + gone),
            "gone": self.gate.pair(gone, stayed)[0],
            "gone_share": self.gate.share(gone, stayed),
        }
        return _laid_out(
            pl.Series("zone", self.zones), np.zeros(len(gone), bool), figures, {}, None
        )

    def flows(self) -> pl.DataFrame:
        zones, dates = pl.Series(self.zones), self.calendar.dates()
        tables = []
        for method, kind in FLOW_METHODS.items():
            counts = self.tally.as_frame(kind, ("day", "origin", "destination", "people"))
            released = self.gate.rows(counts)
            tables.append(
                released.select(
                    date=dates.gather(released["day"]),
                    method=pl.lit(method),
                    origin=zones.gather(released["origin"]),
                    destination=zones.gather(released["destination"]),
                    people="people",
                )
            )
        return pl.concat(tables).sort("date", maintain_order=True)

    def _daily(
        self,
        main: dict[str, pl.Series],
        extra: dict[str, pl.Series],
        by: tuple[str, list[str]] | None = None,
    ) -> pl.DataFrame:
        return _laid_out(self.calendar.dates(), self.calendar.left_out, main, extra, by)


def _laid_out(
    periods: pl.Series,
    outage: Flags,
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
