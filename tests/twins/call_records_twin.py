"""Slow, plain versions of the indicators for call records, written from their definitions."""

import statistics
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import pairwise
from zoneinfo import ZoneInfo

from records_twin import (
    DAY,
    by_day,
    date_of,
    flows_of,
    homes_of,
    metres,
    spells,
    stays_of,
    tracks_of,
    zone_of,
)


def monday(day):
    return day - DAY * day.weekday()


PERIOD_OF = {"week": monday, "month": "{:%Y-%m}".format, "all": lambda day: None}


def commonest_last(places, at_least):
    """`places` are where each day ended, in order. None is outside."""
    best = max(reversed(places), key=places.count, default=None)
    return best if places.count(best) >= at_least else None


class Twin:
    """Homes are by last location, and presence is from any record."""

    def __init__(self, frame, zones, timezone="UTC", home_period="month", min_nights=1):
        self.timezone, self.period_of, self.min_nights = (
            timezone,
            PERIOD_OF[home_period],
            min_nights,
        )
        self.tracks = tracks_of(frame)
        self.zone = {r: zone_of(r, zones) for track in self.tracks.values() for r in track}
        self.with_data = sorted({date_of(record, timezone) for record in self.zone})
        first, last = self.with_data[0], self.with_data[-1]
        self.days = [first + DAY * k for k in range((last - first).days + 1)]

    def keep_active(self, days, weeks):
        def is_active(user):
            per_week = Counter(map(monday, self.days_inside(user)))
            return sum(seen >= days for seen in per_week.values()) >= weeks

        self.tracks = {user: track for user, track in self.tracks.items() if is_active(user)}

    def inside(self, user):
        return [record for record in self.tracks[user] if self.zone[record]]

    def days_inside(self, user):
        return by_day(self.inside(user), self.timezone)

    def day_ends(self, user, holds):
        days = by_day(self.tracks[user], self.timezone)
        return [self.zone[records[-1]] for day, records in days.items() if holds(day)]

    def home_in(self, user, holds):
        return commonest_last(self.day_ends(user, holds), self.min_nights)

    def home(self, user, day):
        return self.home_in(user, lambda other: self.period_of(other) == self.period_of(day))

    def homes(self, user):
        """By period in which the subscriber is seen in the zones; None is no home."""
        return {self.period_of(day): self.home(user, day) for day in self.days_inside(user)}

    def home_counts(self):
        return Counter(pair for user in self.tracks for pair in self.homes(user).items())

    def present(self, window):
        outages, counts = set(self.days) - set(self.with_data), Counter()
        for user in self.tracks:
            if observed := list(self.days_inside(user)):
                counts.update(spells(observed, self.days, outages, window)[0] - outages)
        return counts

    def seen(self, label):
        """Distinct subscribers by zone and by what `label` makes of the local time."""
        counts = Counter()
        for user in self.tracks:
            local = ((r.time.astimezone(ZoneInfo(self.timezone)), r) for r in self.inside(user))
            counts.update({(*label(time), self.zone[record]) for time, record in local})
        return counts

    def links(self, user, link_days):
        return [(a, b) for a, b in pairwise(self.inside(user)) if b.time - a.time < DAY * link_days]

    def journeys(self, link_days=0, diagonal=False):
        """`user, home, day, method, origin, destination`, each once."""
        found = set()
        for user in self.tracks:
            for day, records in self.days_inside(user).items():
                events, home = [(r.time, self.zone[r]) for r in records], self.home(user, day)
                found |= {(user, home, day, *flow) for flow in flows_of(events, home, diagonal)}
            for a, b in self.links(user, link_days):
                if diagonal or self.zone[a] != self.zone[b]:
                    day, move = date_of(b, self.timezone), (self.zone[a], self.zone[b])
                    found.add((user, self.home(user, day), day, "sequential", *move))
        return found

    def pool_start(self, day, pool):
        return next(each for each in self.days if PERIOD_OF[pool](each) == PERIOD_OF[pool](day))

    def flows(self, journeys, pool, weight):
        """Distinct people, people a day and weighted people a day."""
        groups = defaultdict(list)
        for user, home, day, *pair in journeys:
            groups[self.pool_start(day, pool) if pool else day, *pair].append((user, weight(home)))
        found = {}
        for key, rows in groups.items():
            days = sum(self.pool_start(d, pool) == key[0] for d in self.with_data) if pool else 1
            found[key] = len(dict(rows)), len(rows) / days, sum(w for _, w in rows) / days
        return found

    def mean_km(self, link_days):
        found = defaultdict(list)
        for user in self.tracks:
            km = dict.fromkeys(self.days_inside(user), 0)
            for a, b in self.links(user, link_days):
                km[date_of(b, self.timezone)] += metres(a, b) / 1000
            for day, travelled in km.items():
                if home := self.home(user, day):
                    found[day, home].append(travelled)
        return {key: statistics.mean(each) for key, each in found.items()}

    def baseline_homes(self, first, last):
        homes = {user: self.home_in(user, lambda day: first <= day <= last) for user in self.tracks}
        return {user: home for user, home in homes.items() if home}

    def clear_home(self, user, then, now, period, first, last):
        def share_of_now(holds):
            ends = [zone for zone in self.day_ends(user, holds) if zone in (then, now)]
            return Fraction(ends.count(now), len(ends))

        before = share_of_now(lambda day: first <= day <= last)
        after = share_of_now(lambda day: self.period_of(day) == period)
        return now if after - before > Fraction(1, 2) else then

    def relocations(self, first, last, resident_days=0, clear=False):
        """With those who stayed."""
        begun = {self.period_of(day) for day in self.days if day <= last}
        return Counter(
            (period, then, self.clear_home(user, then, now, period, first, last) if clear else now)
            for user, then in self.baseline_homes(first, last).items()
            for period, now in self.homes(user).items()
            if now and period not in begun and len(self.days_inside(user)) >= resident_days
        )

    def active_shares(self, first, last):
        found = defaultdict(list)
        for user, home in self.baseline_homes(first, last).items():
            seen = by_day(self.tracks[user], self.timezone)
            for day in self.with_data:
                found[day, home].append(day in seen)
        return {key: statistics.mean(each) for key, each in found.items()}

    def changes(self, counts, first, last):
        """`counts` are by day and any labels."""
        found = {}
        for labels in {key[1:] for key in counts}:
            for day in self.with_data:
                like = [d for d in self.with_data if first <= d <= last and (d - day).days % 7 == 0]
                if like and (usual := statistics.median(counts[d, *labels] for d in like)):
                    found[day, *labels] = 100 * (counts[day, *labels] / usual - 1)
        return found


class NightTwin(Twin):
    """Homes are by nights, and every move is clear."""

    def __init__(self, frame, zones, night=(0, 6), rule="daily", **options):
        super().__init__(frame, zones, **options)
        self.zones, self.night = zones, night
        self.stays = {
            user: [(s, z) for s in stays_of(track, self.timezone, rule) if (z := zone_of(s, zones))]
            for user, track in self.tracks.items()
        }

    def home_in(self, user, holds):
        days = [day for day in self.days if holds(day)]
        rule = self.timezone, self.night, self.min_nights
        return homes_of(self.stays[user], self.zones, days, *rule, lambda _: "all").get("all")

    def homes(self, user):
        """A stay that lasts into the next period's first night can make a home there."""
        periods = {self.period_of(day): day for day in self.days}
        found = {period: self.home(user, day) for period, day in periods.items()}
        return super().homes(user) | {period: home for period, home in found.items() if home}

    def clear_home(self, user, then, now, period, first, last):
        return now
