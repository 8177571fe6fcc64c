"""The general parser of dates and times in text, for what no strptime pattern reads."""

# ruff: noqa: RUF001  (months are named in other alphabets)

import polars as pl

_SECONDS_A_DAY = 86_400
_PIVOT_YEAR = 70  # two-digit years from this one on are of the 1900s
SHORT_DATE = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})\b"
_MONTHS = {
    "jan|ene|gen|jän|янв|يناير": 1, "feb|fev|fév|фев|فبراير": 2, "mar|mär|maa|mrt|мар|مارس": 3,
    "apr|abr|avr|апр|أبريل": 4, "may|mai|mag|mei|ма[йя]|مايو": 5, "jun|juin|giu|июн|يونيو": 6,
    "jul|juil|lug|июл|يوليو": 7, "aug|ago|aoû|aou|agu|agt|авг|أغسطس": 8, "sep|set|сен|سبتمبر": 9,
    "oct|okt|out|ott|окт|أكتوبر": 10, "nov|ноя|نوفمبر": 11, "dec|dez|dic|déc|des|дек|ديسمبر": 12,
}  # fmt: skip
_RARE_SPELLINGS = [
    (r"^(\d{8}[t _]?\d{6})(\d{3}|\d{6})(z|[+-].*)?$", "${1}.${2}${3}"),
    (r"^(\d{4})[-:](\d\d)[-:](\d\d)[-: ](\d\d[:.])", "${1}-${2}-${3} ${4}"),
    (r"[ _t](\d\d)-(\d\d)-(\d\d)$", " ${1}:${2}:${3}"),
    (r"(\d\d:\d\d:\d\d):(\d{3})", "${1}.${2}"),
    (r"^(\d{4}-\d\d-\d\d)[t ](\d\d)(\d\d)(\d\d)\b", "${1} ${2}:${3}:${4}"),
    (r" ?(\d{1,2})[时時시] ?(\d\d)[分분] ?(\d\d)[秒초]$", " ${1}:${2}:${3}"),
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", ""),
    # C's ctime, Java and Twitter put the year last.
    (
        r"^([a-z]{3}) +(\d\d?) (\d\d?:[\d:.]+(?: utc| gmt| [+-][\d:]+)?) (\d{4})$",
        "${2} ${1} ${4} ${3}",
    ),
    # Web servers and SAS put a colon before the clock, and JavaScript the zone's name after it.
    (r"^(\d\d?/?[a-z]{3}/?\d{2,4}):", "${1} "),
    (r"([+-]\d{4}) \([^)]*\)$", "${1}"),
    (r"^(\d{4})[-/ ]([a-z]{3})[-/ ](\d\d?)\b", "${3} ${2} ${1}"),
    (r" at ", " "),
]
_ARABIC_DIGITS = {chr(zero + k): str(k) for zero in (0x660, 0x6F0) for k in range(10)}
_PARTS = (
    r"^(?<year>\d{4}|\d{2})[-/.](?<month>\d{1,2})[-/.](?<day>\d{1,2})\.?"
    r"(?:(?:t|,? +|_)(?<hour>\d{1,2})(?:[:.h](?<minute>[0-5]\d)"
    r"(?:[:.](?<second>[0-5]\d|60)(?:[.,](?<fraction>\d+))?)?)? ?(?<half>[ap])?(?:\.?m\.?)?"
    r" ?(?<utc>z|utc|gmt)? ?(?:(?<sign>[+-])(?<off_hour>[01]?\d):?(?<off_minute>[0-5]\d)?)?"
    r"(?:\[[\w/+-]+\])?)?$"
)


def as_text(values: pl.Series) -> pl.Series:
    text = values.cast(pl.String).str.normalize("NFKC").str.strip_chars()
    return text.str.replace(r"^(\d+)\.0$", "${1}")


def _year_first(text: pl.Series, order: str | None) -> pl.Series:
    """Rewrite every spelling of the date as year-month-day."""
    text = as_text(text).str.to_lowercase()
    if text.str.contains("[\u0660-\u06f9]").any():
        text = text.str.replace_many(_ARABIC_DIGITS)
    for pattern, plain in [
        (r"^(\d{4})(\d\d)(\d\d)$", "${1}-${2}-${3}"),
        (r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d)(\d\d)(\d\d)", "${1}-${2}-${3} ${4}:${5}:${6}"),
        (r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d)(\d\d)$", "${1}-${2}-${3} ${4}:${5}"),
        (r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d)", "${1}-${2}-${3} ${4}"),
        (r"^(\d{4})[年년] ?(\d{1,2})[月월] ?(\d{1,2})[日일]", "${1}-${2}-${3}"),
    ]:
        text = text.str.replace(pattern, plain)
    # "@" marks a date as settled, so that no later rule rewrites it.
    if text.str.contains(r"\p{L}{3}").any():
        text = text.str.replace(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "")
        text = text.str.replace_all(r" (?:del?|г\.?|года)( |$)", "${1}")
        for names, number in _MONTHS.items():
            month = rf"(?:{names})\p{{L}}*\.?"
            day = r"(\d{1,2})(?:st|nd|rd|th|\.)?"
            for pattern in (rf"^{day}[ /-]?{month},?[ /-]?", rf"^{month}[ -]{day},?[ -]"):
                text = text.str.replace(pattern + r"(\d{4}|\d\d)\b", f"@${{2}}-{number}-${{1}}")
    settled = {"dmy": "@${3}-${2}-${1}", "mdy": "@${3}-${1}-${2}", "ymd": "@${1}-${2}-${3}"}
    return text.str.replace(SHORT_DATE, settled.get(order or "", "?")).str.strip_prefix("@")


def parse_text(values: pl.Series, order: str | None) -> pl.DataFrame:
    """Columns `micros` and `offset`, as `times.parse_times` gives them."""
    read = _parse_usual(values, order)
    if read["micros"].null_count() == values.null_count():
        return read
    rows = (read["micros"].is_null() & values.is_not_null()).arg_true()
    text = unread = as_text(values.gather(rows)).str.to_lowercase()
    for pattern, plain in _RARE_SPELLINGS:
        text = text.str.replace(pattern, plain)
    if text.equals(unread):
        return read
    again = _parse_usual(text, order)
    return pl.DataFrame([column.scatter(rows, again[column.name]) for column in read])


def _parse_usual(values: pl.Series, order: str | None) -> pl.DataFrame:
    parts = _year_first(values, order).str.extract_groups(_PARTS).struct.unnest()

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False).fill_null(0)

    year = number("year")
    year += pl.when(year < _PIVOT_YEAR).then(2000).when(year < 100).then(1900).otherwise(0)
    date = pl.format("{}-{}-{}", year, "month", "day").str.to_date("%Y-%m-%d", strict=False)
    half = pl.col("half")
    hour = pl.when(half.is_null()).then(number("hour"))
    hour_of_day = hour.when(number("hour") <= 12).then(number("hour") % 12 + 12 * (half == "p"))
    seconds = hour_of_day * 3600 + number("minute") * 60 + number("second")
    fraction = pl.col("fraction").str.pad_end(6, "0").str.head(6).cast(pl.Int64, strict=False)
    offset = (number("off_hour") * 60 + number("off_minute")) * 60_000_000
    return parts.select(
        micros=pl.when(seconds <= _SECONDS_A_DAY).then(
            (date.cast(pl.Int64) * _SECONDS_A_DAY + seconds) * 1_000_000 + fraction.fill_null(0)
        ),
        offset=pl.when(pl.col("sign") == "-")
        .then(-offset)
        .when(pl.col("sign").is_not_null() | pl.col("utc").is_not_null())
        .then(offset),
    )
