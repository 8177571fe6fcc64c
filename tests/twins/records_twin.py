"""Slow, plain versions of stays and indicators, written from their definitions."""

import datetime as dt
import math
import statistics
from collections import Counter, defaultdict, namedtuple
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

import shapely

Record = namedtuple("Record", "time lat lon")
Stay = namedtuple("Stay", "start end lat lon members")
DAY = dt.timedelta(1)


def metres(a, b):
    lat1, lat2, east = math.radians(a.lat), math.radians(b.lat), math.radians(b.lon - a.lon)
    h = math.sin((lat2 - lat1) / 2) ** 2 + math.cos(lat1) * math.cos(lat2) * math.sin(east / 2) ** 2
    return 2 * 6_371_000 * math.asin(math.sqrt(h))


def tracks_of(frame):
    tracks = defaultdict(set)
    for user, *record in frame["user", "time", "lat", "lon"].rows():
        tracks[str(user)].add(Record(record[0].astimezone(dt.UTC), *record[1:]))
    return {user: sorted(records) for user, records in tracks.items()}


def date_of(record, timezone):
    return record.time.astimezone(ZoneInfo(timezone)).date()


def by_day(track, timezone):
    return {day: list(rows) for day, rows in groupby(track, lambda r: date_of(r, timezone))}


def normalise_name(track, minutes):
    runs = [list(rows) for _, rows in groupby(track, lambda r: (r.lat, r.lon))]
    for k in range(1, len(runs) - 1):
        before, after = runs[k - 1][-1], runs[k + 1][0]
        if before[1:] == after[1:] and after.time - before.time <= dt.timedelta(minutes=minutes):
            runs[k] = [Record(r.time, before.lat, before.lon) for r in runs[k]]
    return [record for run in runs for record in run]


def stays_of(
    track,
    timezone="UTC",
    rule="daily",
    radius_m=200,
    min_minutes=10,
    end="next_record",
    max_gap_minutes=None,
    at_gap="close",
    keep_last=True,
    ping_pong_minutes=None,
):
    track = normalise_name(track, ping_pong_minutes) if ping_pong_minutes else track
    stays = []

    def close(members, until):
        minutes = (until - members[0].time) / dt.timedelta(minutes=1)
        if rule == "daily" and minutes > min_minutes:
            middle = members[(len(members) - 1) // 2]
            stays.append(Stay(members[0].time, until, middle.lat, middle.lon, members))
        elif rule == "sliding" and minutes >= min_minutes:
            points = {(r.lat, r.lon) for r in members}
            angles = [math.radians(lon) for _, lon in points]
            lon = math.degrees(math.atan2(sum(map(math.sin, angles)), sum(map(math.cos, angles))))
            lat = statistics.mean(lat for lat, _ in points)
            stays.append(Stay(members[0].time, until, lat, lon, members))

    for records in by_day(track, timezone).values() if rule == "daily" else [track]:
        run = records[:1]
        for record in records[1:]:
            silence = (record.time - run[-1].time) / dt.timedelta(minutes=1)
            if max_gap_minutes and silence > max_gap_minutes:
                if at_gap == "close":
                    close(run, run[-1].time)
                run = [record]
            elif metres(run[0], record) >= radius_m:
                close(run, record.time if end == "next_record" else run[-1].time)
                run = [record]
            else:
                run.append(record)
        if keep_last:
            close(run, run[-1].time)
    return stays


def zone_of(place, zones):
    point = shapely.Point(place.lon, place.lat)
    return next((name for name, shape in zones.items() if shape.covers(point)), None)


def spells(observed, days, outages, window):
    """The days present, entered and departed, for one person."""

    def working(first, last):
        return sum(first <= day <= last and day not in outages for day in days)

    present, entered, departed = set(observed), [], []
    for a, b in pairwise(observed):
        if working(a + DAY, b) <= window:
            present |= {day for day in days if a < day < b}
        else:
            departed.append(a)
            entered.append(b)
    if working(days[0], observed[0] - DAY) <= window:
        present |= {day for day in days if day < observed[0]}
    else:
        entered.append(observed[0])
    if working(observed[-1], days[-1]) <= window:
        present |= {day for day in days if day > observed[-1]}
    else:
        departed.append(observed[-1])
    return present, entered, departed


def homes_of(stays, zones, days, timezone, night, min_nights, period_of="{:%Y-%m}".format):
    def at(day, hour):
        wall = dt.datetime.combine(day, dt.time()) + dt.timedelta(hours=hour)
        return wall.replace(tzinfo=ZoneInfo(timezone)).astimezone(dt.UTC)

    seconds, nights = defaultdict(Counter), defaultdict(set)
    for stay, zone in stays:
        seen = {date_of(record, timezone) for record in stay.members}
        for day in (seen | {day + DAY for day in seen}) & set(days):
            begins = at(day - DAY if night[0] > night[1] else day, night[0])
            overlap = (min(stay.end, at(day, night[1])) - max(stay.start, begins)).total_seconds()
            if overlap > 0:
                seconds[period_of(day)][zone] += overlap
                nights[period_of(day), zone].add(day)
    best = {month: max(zones, key=spent.__getitem__) for month, spent in seconds.items()}
    return {month: zone for month, zone in best.items() if len(nights[month, zone]) >= min_nights}


def gyration_km(records):
    centre = Record(None, *(statistics.mean(r[k] for r in records) for k in (1, 2)))
    return math.sqrt(statistics.mean(metres(centre, r) ** 2 for r in records)) / 1000


def flows_of(events, home, diagonal):
    """`events` are one person's times and zones on one day."""
    pairs = {("sequential", a, b) for (_, a), (_, b) in pairwise(events) if a != b or diagonal}
    pairs |= {("all_pairs", a, b) for s, a in events for t, b in events if s < t and a != b}
    return pairs | {("home_based", home, b) for _, b in events if home and (b != home or diagonal)}


def indicators(
    frame,
    zones,
    timezone="UTC",
    window_days=6,
    resident_days=5,
    night_start=0,
    night_end=6,
    min_nights=1,
    diagonal=False,
    **rule,
):
    """Counters by table, keyed as the tables' rows are. `zones` maps ids to polygons, in order."""

    tracks = tracks_of(frame)
    countries = dict(frame["user", "mcc"].cast(str).rows()) if "mcc" in frame else {}
    with_data = {date_of(record, timezone) for track in tracks.values() for record in track}
    days = [min(with_data) + DAY * k for k in range((max(with_data) - min(with_data)).days + 1)]
    outages = set(days) - with_data
    counts, lists = defaultdict(Counter), defaultdict(lambda: defaultdict(list))
    for user, track in tracks.items():
        stays = [
            (s, zone) for s in stays_of(track, timezone, **rule) if (zone := zone_of(s, zones))
        ]
        per_day = Counter(
            day for s, _ in stays for day in {date_of(r, timezone) for r in s.members}
        )
        group = "residents" if len(per_day) >= resident_days else "visitors"
        for day, number in per_day.items():
            lists["trips"][day].append(number - 1)
        if per_day:
            found = spells(sorted(per_day), days, outages, window_days)
            for name, dates in zip(["present", "entrances", "departures"], found, strict=True):
                counts[name].update(set(dates) - outages)
                counts[f"{name} by country"].update(
                    (d, countries.get(user)) for d in set(dates) - outages
                )
            counts[group].update(found[0] - outages)
        homes = homes_of(stays, zones, days, timezone, (night_start, night_end), min_nights)
        counts["homes"].update(homes.items())
        counts[f"homes of {group}"].update(homes.items())
        track = (
            normalise_name(track, rule["ping_pong_minutes"])
            if rule.get("ping_pong_minutes")
            else track
        )
        for day, records in by_day(track, timezone).items():
            home, placed = homes.get(f"{day:%Y-%m}"), [(r, zone_of(r, zones)) for r in records]
            events = [(record.time, zone) for record, zone in placed if zone]
            counts["records"][day] += len(records)
            counts["people"][day] += 1
            counts["in zone"].update({(day, zone) for _, zone in events})
            counts["flows"].update((day, *flow) for flow in flows_of(events, home, diagonal))
            if home:
                stayed = all(zone == home for _, zone in placed)
                lists["at home"][day].append(stayed)
                lists["at home by zone"][day, home].append(stayed)
            if events:
                lists["gyration"][day].append(gyration_km([r for r, zone in placed if zone]))
    return counts, lists, outages
