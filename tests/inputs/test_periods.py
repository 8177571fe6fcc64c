"""Periods in all their spellings. Expected days come from the standard library or from tables."""

import datetime as dt
import re

import polars as pl
import pytest

import epiroam
from epiroam import InputError
from epiroam.core.results import Messages
from epiroam.inputs.settings import RegionalCountSettings, RegionalSettings
from epiroam.inputs.timeseries.cases.counts import read_counts
from epiroam.inputs.timeseries.dates.weekly import fitting_weekday
from epiroam.inputs.timeseries.drivers.regional import read_regional_covariates

CASES = [31, 44, 39, 70, 86, 72, 101, 93, 64, 75, 49, 57]
DAY = dt.timedelta(1)


def every(days, first, count=12):
    return [dt.date.fromisoformat(first) + k * days * DAY for k in range(count)]


SUNDAYS = every(7, "2023-11-19")
SATURDAYS = every(7, "2023-11-18")
WEEKS = [day.isocalendar()[:2] for day in SUNDAYS]
# In the CDC's calendar for 2025-26, week 53 ends on 3 January.
LONG_YEAR = [(2025, week) for week in range(46, 54)] + [(2026, week) for week in range(1, 5)]
LONG_YEAR_ENDS = every(7, "2025-11-15")


@pytest.fixture
def read(write):
    def read(header, cells, values=CASES, **options):
        rows = [f"{cell},{value}" for cell, value in zip(cells, values, strict=True)]
        settings = RegionalCountSettings(**options)
        read.said = Messages()
        read.path = write("c.csv", "\n".join([header, *rows]) + "\n")
        return read_counts(read.path, settings, settings, read.said)

    return read


def rows(panel):
    return panel.table.select("date", "days", "count").rows()


def weekly(ends):
    return [(end, 7, count) for end, count in zip(ends, CASES, strict=True)]


def advice(error):
    """The flags in a remedy, each as options."""
    found = re.findall(r'--([a-z-]+)=("[^"]+"|\w+)', error.value.remedy)
    return [{name.replace("-", "_"): value.strip('"')} for name, value in found]


@pytest.mark.parametrize(
    ("header", "spelling", "ends"),
    [
        ("week", "{y}-W{w:02}", SUNDAYS),
        ("time_period", "{y}W{w}", SUNDAYS),
        ("anything", "{y}W{w}", SUNDAYS),
        ("period", "{y}SunW{w}", SATURDAYS),
        ("period", "{y}WedW{w}", every(7, "2023-11-21")),
        ("SE", "{y}{w:02}", SATURDAYS),
        ("ISOYW", "{y}{w:02}", SUNDAYS),
        ("mmwr_week", "{y}{w}", SATURDAYS),
        ("epiweek", "{y}.{w:02}", SATURDAYS),
        ("iso_year_week", "{y}-{w:02}", SUNDAYS),
        ("periodo", "SE {w}/{y}", SATURDAYS),
        ("Zeitraum", "KW {w} {y}", SUNDAYS),
        ("semaine", "{y}-S{w:02}", SUNDAYS),
        ("时间", "{y}年第{w}周", SUNDAYS),
        ("MMWR Year,MMWR Week", "{y},{w}", SATURDAYS),
        ("Año,Semana epidemiológica", "{y},SE {w}", SATURDAYS),
        ("Meldewoche,Meldejahr", "{w},{y}", SUNDAYS),
        ("ano,SE", "{y}.0,{w}.0", SATURDAYS),
        ("ano,SE", '"{y:,}",{w}', SATURDAYS),
        ("Год,Неделя", "{y},{w}", SUNDAYS),
        ("saison,semaine", "2023/24,{w}", SUNDAYS),
        ("last_updated,iso_year,iso_week", "2024-03-01,{y},{w}", SUNDAYS),
    ],
)
def test_numbered_weeks_get_their_days(read, header, spelling, ends):
    cells = [spelling.format(y=year, w=week) for year, week in WEEKS]
    assert rows(read(f"{header},cases", cells)) == weekly(ends)


@pytest.mark.parametrize(
    ("header", "spelling", "options"),
    [
        ("week", "{y}-W{w:02}", {}),
        ("SE", "{y}{w:02}", {"date_column": "SE"}),
        ("YEAR,WEEK", "{y},{w}", {}),
        ("YEAR,WEEK", "{y},{w}", {"date_column": "week"}),
        ("a,b", "{y},{w}", {"date_column": "a+b"}),
    ],
)
def test_week_53_of_2025_shows_mmwr_weeks(read, header, spelling, options):
    cells = [spelling.format(y=year, w=week) for year, week in LONG_YEAR]
    panel = read(f"{header},cases", cells, **options)
    assert rows(panel) == weekly(LONG_YEAR_ENDS)
    assert "MMWR weeks ending Saturday" in panel.description


def test_a_week_that_its_year_lacks_is_refused_by_row(read):
    cells = [f"{year}-W{week:02}" for year, week in LONG_YEAR]
    with pytest.raises(InputError, match='row 9: "2025-W53"') as error:
        read("week,cases", cells, week_system="iso")
    assert rows(read("week,cases", cells, **advice(error)[0])) == weekly(LONG_YEAR_ENDS)


@pytest.mark.parametrize("header", ["year,week", "年,週", "السنة,الأسبوع", "Tahun,Minggu ke"])
def test_the_system_is_asked_for_where_nothing_tells_it(read, header):
    cells = [f"{year},{week}" for year, week in WEEKS]
    with pytest.raises(InputError, match="a day apart") as error:
        read(f"{header},cases", cells)
    found = [rows(read(f"{header},cases", cells, **each)) for each in advice(error)]
    assert found == [weekly(SUNDAYS), weekly(SATURDAYS)]


def test_epi_weeks_are_asked_for_where_the_systems_are_six_days_apart(read):
    cells = [f"2026,{week}" for week in range(1, 13)]
    with pytest.raises(InputError, match="six days apart") as error:
        read("year,epiweek,cases", cells)
    iso, mmwr = (rows(read("year,epiweek,cases", cells, **each)) for each in advice(error))
    assert (iso, mmwr) == (weekly(every(7, "2026-01-04")), weekly(every(7, "2026-01-10")))


def test_epi_weeks_are_taken_for_mmwr_weeks_with_a_warning_in_other_years(read):
    read("year,epiweek,cases", [f"2024,{week}" for week in range(1, 13)])
    assert "--week-system=iso" in read.said.warnings[0]


def test_a_bad_year_is_refused_by_row(read):
    cells = [f"{'#REF!' if week == 3 else 2024},{week}" for week in range(1, 13)]
    with pytest.raises(InputError, match=r"row 4: .*is not a year"):
        read("ano,SE,casos", cells)


def test_weeks_without_a_year_ask_for_it(read):
    cells = [f"SE {week}" for _, week in WEEKS]
    with pytest.raises(InputError, match="--first-year"):
        read("semana,casos", cells)
    assert rows(read("semana,casos", cells, first_year=2023)) == weekly(SATURDAYS)


def test_weeks_that_count_within_months_are_refused(read):
    cells = [f"2024,{month},{week}" for month in range(1, 4) for week in range(1, 5)]
    with pytest.raises(InputError, match="from 1 in every month"):
        read("year,month,week,cases", cells, add_rows=True)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("week", "{a}/{b}"),
        ("period", "{a:%d.%m.}-{b:%d.%m.%Y}"),
        ("dates", "{a:%m/%d/%Y} to {b:%m/%d/%Y}"),
        ("week", "{a:%d %b} - {b:%d %b %Y}"),
        ("week", "Week ending {b:%d %b %Y}"),
        ("week", "w/c {a:%d/%m/%Y}"),
        ("fecha", "{b.day} de {b:%b} de {b.year}"),
        ("날짜", "{b.year}년 {b.month}월 {b.day}일"),
        ("week_start,week_end", "{a},{b}"),
        ("hasta,desde", "{b:%d/%m/%Y},{a:%d/%m/%Y}"),
        ("from,to", "{a},{after}"),
        ("SDATE", "{a}"),
        ("Wochenbeginn", "{a}"),
        ("fecha_inicio_semana", "{a}"),
        ("fecha_inicio_sintomas", "{b}"),
        ("year,month,day", "{b.year},{b.month},{b.day}"),
        ("dia,mes,ano", "{b.day},{b:%b},{b.year}"),
        ("date,epiweek", "{a},{week}"),
        ("date,epiweek", "{b},{week}"),
        ("data_iniSE,SE", "{a},{year}{week:02}"),
    ],
)
def test_ranges_starts_and_split_dates_give_the_same_weeks(read, header, spelling):
    cells = [
        spelling.format(a=end - 6 * DAY, b=end, after=end + DAY, year=year, week=week)
        for end, (year, week) in zip(SATURDAYS, WEEKS, strict=True)
    ]
    assert rows(read(f"{header},cases", cells)) == weekly(SATURDAYS)


def test_a_column_that_repeats_the_date_is_no_series_but_sweden_is(read):
    cells = [f"{day},{day.year},{day:%V},{k % 5 + 3}" for k, day in enumerate(SUNDAYS)]
    assert sorted(read("date,year,wk,SE,NO", cells).table["group"].unique()) == ["NO", "SE"]


@pytest.mark.parametrize(("header", "spelling"), [("week", "{}-W{:02}"), ("Jahr,KW", "{},{}")])
def test_covariates_may_have_numbered_weeks(write, header, spelling):
    lines = [f"{spelling.format(*week)},{n}" for week, n in zip(WEEKS, CASES, strict=True)]
    path = write("rain.csv", "\n".join([f"{header},rain", *lines]))
    (rain,) = read_regional_covariates(path, RegionalSettings(), Messages())
    assert rain.table.select("date", "count").rows() == list(zip(SUNDAYS, CASES, strict=True))


@pytest.mark.parametrize(("header", "spelling"), [("ano,SE", "{},{}"), ("period", "{}SunW{}")])
def test_a_line_list_may_have_only_the_week_of_each_case(read, header, spelling):
    weeks = [WEEKS[5]] * 3 + [WEEKS[7]] * 2
    cells = [f"P{k},{spelling.format(*week)}" for k, week in enumerate(weeks)]
    found = read(f"case_id,{header},age", cells, [31, 5, 64, 18, 40])
    assert rows(found) == [(SATURDAYS[5], 7, 3), (SATURDAYS[6], 7, 0), (SATURDAYS[7], 7, 2)]


def test_a_season_under_one_year_is_refused(read):
    cells = [f"2023,{week}" for _, week in WEEKS]
    with pytest.raises(InputError, match=r"row 9: .*both sides of New Year"):
        read("year,iso_week,cases", cells)
    cells = [f"2023/24,{week}" for _, week in WEEKS]
    assert rows(read("year,iso_week,cases", cells)) == weekly(SUNDAYS)


def test_years_may_be_the_columns_of_a_table_of_weeks(read):
    cells = [
        f"{n}," if year == 2023 else f",{n}" for (year, _), n in zip(WEEKS, CASES, strict=True)
    ]
    assert rows(read("SE,2023,2024", [week for _, week in WEEKS], cells)) == weekly(SATURDAYS)


@pytest.mark.parametrize("spelling", ["{}-W{:02}", "{}{:02}"])
def test_weeks_may_be_the_header(read, spelling):
    header = ",".join(spelling.format(*week) for week in WEEKS)
    values = ",".join(map(str, CASES))
    panel = read(f"district,{header}", ["A", "B"], [values] * 2, week_system="iso")
    assert rows(panel) == weekly(SUNDAYS) * 2


def test_years_may_be_the_rows_of_a_table_of_weeks(read):
    header = ",".join(f"SE{week}" for week in range(1, 54))
    years = [
        ",".join(str(dict(zip(WEEKS, CASES, strict=True)).get((y, w), "")) for w in range(1, 54))
        for y in (2023, 2024)
    ]
    panel = read(f"año,Total casos,{header}", ["2023,443", "2024,338"], years)
    assert rows(panel) == weekly(SATURDAYS)


MONTHS = [dt.date(2023 + month // 12, month % 12 + 1, 1) for month in range(6, 19)]
MONTHLY = [(b - DAY, (b - a).days, n) for a, b, n in zip(MONTHS, MONTHS[1:], CASES, strict=False)]
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."
RUSSIAN = "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь"


@pytest.mark.parametrize("absent_days", ["unknown", "zero", "in_next"])
@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("date", "{a}"),
        ("date", "{b}"),
        ("time_period", "{a:%Y-%m}"),
        ("period", "{a:%Y%m}"),
        ("month", "{a:%b-%y}"),
        ("mois", "{french} {a.year}"),
        ("год,месяц", "{a.year},{russian}"),
        ("年月", "{a.year}年{a.month}月"),
        ("start,end", "{a},{b}"),
    ],
)
def test_months_keep_their_own_days(read, header, spelling, absent_days):
    cells = [
        spelling.format(
            a=a, b=b, french=FRENCH.split()[a.month - 1], russian=RUSSIAN.split()[a.month - 1]
        )
        for a, (b, _, _) in zip(MONTHS, MONTHLY, strict=False)
    ]
    assert rows(read(f"{header},cases", cells, absent_days=absent_days)) == MONTHLY


def test_a_forecast_of_firsts_of_months_is_by_month(read):
    read("date,cases", MONTHS[:12])
    result = epiroam.forecast_counts(read.path, absent_days="zero", members="trend", check_weeks=0)
    assert result.weekly["date", "count"].rows() == [(end, n) for end, _, n in MONTHLY[:12]]


def test_numbers_up_to_twelve_could_be_weeks_or_months(read):
    cells = [f"2024{number:02}" for number in range(1, 13)]
    with pytest.raises(InputError, match="weeks or months") as error:
        read("period,cases", cells)
    last_days = [
        rows(read("period,cases", cells, week_system="iso", **each))[-1][0]
        for each in advice(error)
    ]
    assert last_days == [dt.date(2024, 3, 24), dt.date(2024, 12, 31)]


@pytest.mark.parametrize("options", [{}, {"date_column": "calendar_start_date"}])
def test_yearly_rows_among_weekly_ones_are_left_out_with_a_warning(read, options):
    cells = [f"{year}-01-01,{year}-12-31,Year" for year in (1955, 2022, 2023)]
    cells += [f"{end - 6 * DAY},{end},Week" for end in SATURDAYS]
    table = "calendar_start_date,calendar_end_date,res,cases", cells, [900, 700, 800, *CASES]
    assert rows(read(*table, **options)) == weekly(SATURDAYS)
    assert "--counts-per=year" in read.said.warnings[0]
    years = read(*table, counts_per="year", counts_are="new", where="calendar_end_date!=1955-12-31")
    assert rows(years) == [(dt.date(2022, 12, 31), 365, 700), (dt.date(2023, 12, 31), 365, 800)]


def test_sliding_windows_are_not_counted_seven_times(read):
    cells = [f"{end - 6 * DAY},{end}" for end in every(1, "2023-11-18", 78)]
    values = [CASES[k // 7] + k % 7 for k in range(78)]
    assert rows(read("start,end,cases", cells, values)) == weekly(SATURDAYS)


@pytest.mark.parametrize("absent_days", ["unknown", "zero", "in_next"])
def test_an_odd_date_takes_the_only_free_week_and_its_row_is_named(read, absent_days):
    starts = [end - 6 * DAY for end in SATURDAYS]
    starts[4] -= 4 * DAY
    assert rows(read("week_start,cases", starts, absent_days=absent_days)) == weekly(SATURDAYS)
    assert "row 6" in read.said.warnings[0]


def test_an_odd_last_date_may_be_part_of_a_week_and_is_refused(read):
    with pytest.raises(InputError, match=r"row 13: .*another day of the week"):
        read("date,cases", [*SATURDAYS[:-1], SATURDAYS[-1] - 3 * DAY])


DAYS = every(1, "2024-01-01", 82)  # from a Monday to a Friday
DAILY = [20 + (7 * k) % 11 for k in range(82)]


def reports(is_reported):
    """The dates with a report, and the running total on each."""
    totals = pl.Series(DAILY).cum_sum()
    kept = [k for k, day in enumerate(DAYS) if is_reported(day)]
    return [DAYS[k] for k in kept], totals.gather(kept)


@pytest.mark.parametrize(
    ("is_reported", "options"),
    [
        (lambda day: day.weekday() < 5, {"counts_are": "cumulative"}),
        (lambda day: day.weekday() < 5, {"absent_days": "in_next"}),
        (lambda day: day.weekday() in (0, 3), {"absent_days": "in_next"}),
        (lambda day: day.month < 3 or day.weekday() == 2, {"counts_are": "cumulative"}),
        (lambda day: day.month < 3 or day.weekday() == 2, {}),
    ],
)
def test_a_forecast_starts_from_the_latest_of_irregular_reports(read, is_reported, options):
    dates, totals = reports(is_reported)
    values = totals if "counts_are" in options else totals.diff().fill_null(20)
    read("date,cases", dates, values, **options)
    found = epiroam.forecast_counts(read.path, members=["baseline"], **options)
    last = DAYS.index(dates[-1])
    assert found.forecasts["target_end_date"].min() == dates[-1] + 7 * DAY
    median = found.forecasts.filter(output_type_id=0.5)["value"][0]
    assert median == pytest.approx(sum(DAILY[last - 6 : last + 1]), abs=1)


def test_daily_reports_keep_weeks_that_end_on_saturday(read):
    assert fitting_weekday(read("date,cases", DAYS, DAILY).table) == 5
    dates, totals = reports(lambda day: day != dt.date(2024, 3, 16))
    assert fitting_weekday(read("date,total_cases", dates, totals).table) == 5


def test_closed_weekends_do_not_cost_the_last_week(read):
    dates = [day for day in DAYS if day.weekday() < 5]
    assert fitting_weekday(read("date,cases", dates, DAILY[:60], absent_days="zero").table) == 4


def test_weekly_reports_no_larger_than_daily_ones_raise_a_question(read):
    dates, _ = reports(lambda day: day.month < 3 or day.weekday() == 2)
    with pytest.raises(InputError, match="hardly larger") as error:
        read("date,cases", dates, DAILY[: len(dates)])
    found = [read("date,cases", dates, DAILY[: len(dates)], **each) for each in advice(error)]
    assert [rows(panel)[-1][1] for panel in found] == [7, 1]
