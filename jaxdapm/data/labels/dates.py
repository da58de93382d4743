"""Turning a column of date stamps into calendar periods, decided from the whole column."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from jaxdapm.data.labels.day_numbers import EPOCHS, from_day_numbers
from jaxdapm.data.labels.periods import gaps, infer_periods
from jaxdapm.errors import InputError

DateStyle = Literal[
    "day-first", "month-first", "months", "quarters", "excel", "sas", "stata", "r", "matlab", "none"
]
DATE_STYLES = get_args(DateStyle)

_MONTH_NAMES = (
    "january januar janvier janv enero ene gennaio gen jän",
    "february februar février févr fév febrero febbraio",
    "march märz mär mrz mars marzo",
    "april avril avr abril abr aprile",
    "may mai mayo maggio mag",
    "june juni juin junio giugno giu",
    "july juli juillet juil julio luglio lug",
    "august août agosto ago",
    "september sept septembre septiembre settembre set",
    "october oktober okt octobre octubre ottobre ott",
    "november novembre noviembre",
    "december dezember dez décembre déc diciembre dicembre dic",
)
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in (*names.split(), names[:3])
}
_YEAR = r"(?P<year>(?:1[5-9]|2[0-9])\d\d)"
_SHORT_YEAR = r"(?P<year>\d{4}|\d\d)"
_NAME = rf"(?P<month>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_TIME = r"(?:,?[ t]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|uhr|[+-]\d\d:?\d\d)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
# In order of precedence. `part` is a month or a quarter; `first` and `second` a day and a month.
_FORMS = [
    re.compile(form)
    for form in (
        rf"{_YEAR}[-/. ](?P<month>\d\d?)[-/. ](?P<day>\d\d?){_TIME}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d){_TIME}",
        rf"{_YEAR}(?P<part>\d\d)",
        rf"{_YEAR}(?P<quarter>[1-4])",
        _YEAR,
        rf"{_YEAR}(?:-|[-: ]?m)(?P<month>\d\d?)",
        rf"{_YEAR}[-:/. ]?q(?P<quarter>\d)",
        rf"{_YEAR}[:/ ](?P<part>\d\d?)",
        rf"{_YEAR}[.,](?P<fraction>\d+)",
        rf"q(?P<quarter>\d)[-/ ]?{_SHORT_YEAR}",
        rf"(?P<quarter>\d)q[-/ ]?{_SHORT_YEAR}",
        rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_SHORT_YEAR}{_TIME}",
        rf"(?P<month>0?[1-9]|1[0-2])[-/.]{_YEAR}",
        rf"{_WEEKDAY}{_DAY}[-/ ]?{_NAME}[-/, ]*{_SHORT_YEAR}{_TIME}",
        rf"{_NAME}[-/, ']*{_SHORT_YEAR}",
        rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY}[-/, ]+{_SHORT_YEAR}{_TIME}",
        rf"{_YEAR}[-/ ]?{_NAME}(?:[-/ ]{_DAY})?",
        rf"(?P<year>\d\d?)-{_NAME}",
        rf"{_YEAR}年(?P<month>\d\d?)月(?:(?P<day>\d\d?)日)?",
    )
]
_PLAIN_NUMBER = re.compile(r"-.*|\d[.,]\d*")
_SERIAL = re.compile(r"[1-7]?\d{4}")
_DATE_NAME = re.compile(
    r"(\D*[ _])?(dates?|datum|fecha|month|quarter|year|period)|dates?[ _(].*|time|day|week|qtr"
    r"|y{2,4}[-_]?(mm?|q)?[-_]?(dd)?|ym|yearmonth|m?caldt|(mth|dly)caldt|m?date[a-z]?|datadate"
    r"|datetime|timestamp|sasdate|eom"
)
# Japan's Ministry of Finance counts years by era: H31.4.30, then R1.5.1.
_ERAS = {
    "t": 1911,
    "s": 1925,
    "h": 1988,
    "r": 2018,
    "大正": 1911,
    "昭和": 1925,
    "平成": 1988,
    "令和": 2018,
}
_ERA = re.compile(rf"({'|'.join(_ERAS)})(\d\d?|元)(?=[./]\d\d?[./]\d|年)")


def is_date_name(name: object) -> bool:
    """Whether a column of this name usually holds the dates."""
    return _DATE_NAME.fullmatch(str(name).strip().casefold()) is not None


def is_stamp(text: str) -> bool:
    """Whether `text` could be a date in some style."""
    return (
        3 < len(text) < 48
        and not _PLAIN_NUMBER.fullmatch(text)
        and (_fields(text) is not None or bool(_SERIAL.fullmatch(_tidy(text))))
    )


def month_number(text: str) -> str:
    """`7` for `jul`; any other text as it is."""
    return str(_MONTHS.get(text, text))


def _tidy(stamp: object) -> str:
    text = " ".join(str(stamp).casefold().split()).lstrip("'")
    # A spreadsheet formats a stamp such as 196307 like any other number.
    if text.isdecimal():
        return text
    if era := _ERA.match(text):
        return f"{_ERAS[era[1]] + int(era[2].replace('元', '1'))}{text[era.end() :]}"
    if re.fullmatch(r"[12][.,]\d+e\+?0*[3-7]", text):
        return repr(float(text.replace(",", "."))).removesuffix(".0")
    text = re.sub(r"^(\d{5,8})[.,]0+$", r"\1", text)
    if re.fullmatch(r"\d{2,3}([,.' ]\d{3}){1,2}([.,]00?)?", text):
        return re.sub(r"[.,]00?$|\D", "", text)
    return text


def _fields(stamp: object) -> dict[str, str] | None:
    text = _tidy(stamp)
    for form in _FORMS:
        if match := form.fullmatch(text):
            return {name: value for name, value in match.groupdict().items() if value}
    return None


def parse_dates(stamps: Sequence[object], where: str, style: str | None = None) -> pd.PeriodIndex:
    """The period of each stamp, in the order given. `style` settles what the stamps leave open."""
    fields = [_fields(stamp) for stamp in stamps]
    if style in EPOCHS or (None in fields and _are_serials(stamps)):
        return from_day_numbers([_tidy(stamp) for stamp in stamps], where, style)
    parsed = [each for each in fields if each is not None]
    if len(parsed) < len(fields):
        raise InputError(
            f"{stamps[fields.index(None)]!r} in {where} is not a date. "
            "Write dates as 1963-07-31, 1963-07 or 1963Q3."
        )
    kinds = [_kind(each) for each in parsed]
    if set(kinds) == {"year", "fraction"}:
        kinds = ["fraction"] * len(kinds)
    if len(set(kinds)) > 1:
        other = next(row for row, kind in enumerate(kinds) if kind != kinds[0])
        raise InputError(
            f"The dates in {where} mix forms, such as {stamps[0]!r} and {stamps[other]!r}. "
            "Write them all in one form."
        )
    column = _Column(stamps, parsed, where)
    if kinds[0] == "day":
        return _from_days(column, style)
    if kinds[0] == "year":
        return column.periods(np.ones(len(parsed), int), finest="Y")
    if kinds[0] == "quarter":
        return column.periods(3 * column.numbers("quarter"), finest="Q")
    if kinds[0] == "fraction":
        return _from_fractions(column, style)
    parts = column.numbers("month", "part")
    _require_years_first(column, parts)
    # 1963-07 is the international form of a month, so only the user can make it a quarter.
    is_month = style is None and any("month" in each for each in parsed)
    return _from_parts(column, parts, "months" if is_month else style)


def _require_years_first(column: "_Column", months: np.ndarray) -> None:
    """Excel turns July 2018 into `18-Jul`, which is also how it shows a day without its year."""
    turned = [each for each in column.stamps if re.fullmatch(r"\d\d?-\D+", _tidy(each))]
    steps = np.abs(np.diff(12 * column.years + months))
    if turned and (not steps.size or np.median(steps) > 3):
        raise InputError(
            f"{turned[0]!r} in {column.where} could be a month of a year, or a day without its "
            "year. Write the dates in full, as 2018-07 or 2018-07-18."
        )


def _kind(fields: dict[str, str]) -> str:
    if "day" in fields or "first" in fields:
        return "day"
    if "month" in fields or "part" in fields:
        return "month"
    return next((name for name in ("quarter", "fraction") if name in fields), "year")


class _Column:
    """Stamps of one kind, split into their fields."""

    def __init__(self, stamps: Sequence[object], fields: list[dict[str, str]], where: str) -> None:
        self.stamps, self.fields, self.where = stamps, fields, where
        self.years = _with_centuries(self.numbers("year"))

    def numbers(self, *names: str) -> np.ndarray:
        """For each stamp, the first of the fields `names` that it has."""
        texts = (next(each[name] for name in names if name in each) for each in self.fields)
        return np.array([_MONTHS.get(text) or int(text) for text in texts])

    def periods(
        self, months: np.ndarray, days: np.ndarray | int = 1, finest: str = "D"
    ) -> pd.PeriodIndex:
        month = (12 * (self.years - 1970) + months - 1).astype("datetime64[M]")
        day = month.astype("datetime64[D]") + np.asarray(days - 1, "timedelta64[D]")
        impossible = (months < 1) | (months > 12) | (day.astype("datetime64[M]") != month)
        if impossible.any():
            raise InputError(
                f"{self.stamps[impossible.argmax()]!r} in {self.where} is no date of the "
                "calendar. Correct it."
            )
        return infer_periods(pd.DatetimeIndex(day), finest)


def _with_centuries(years: np.ndarray) -> np.ndarray:
    """Give two-digit years the centuries that keep them in order and out of the future."""
    if years.min() >= 100:
        return years
    this_year = datetime.date.today().year
    latest = this_year - (this_year - years) % 100
    unwrapped = np.unwrap(years % 100, period=100)
    steps = np.diff(unwrapped)
    if years.max() < 100 and ((steps >= 0).all() or (steps <= 0).all()):
        return unwrapped - unwrapped.max() + latest[unwrapped.argmax()]
    return np.where(years < 100, latest, years)


def _from_days(column: _Column, style: str | None) -> pd.PeriodIndex:
    if not any("first" in each for each in column.fields):
        return column.periods(column.numbers("month"), column.numbers("day"))
    readings, errors = {}, []
    for order, month, day in (("day-first", "second", "first"), ("month-first", "first", "second")):
        if style in (order, None) or style not in ("day-first", "month-first"):
            try:
                months, days = column.numbers("month", month), column.numbers("day", day)
                readings[order] = column.periods(months, days)
            except InputError as error:
                errors.append(((months > 12).sum(), error))
    if not readings:
        raise min(errors, key=lambda each: each[0])[1]
    first, *others = readings.values()
    if not others or first.equals(others[0]):
        return first
    # Read the wrong way round, first-of-month stamps bunch into the first twelve days of January.
    regular = [each for each in readings.values() if not gaps(each.unique().sort_values())]
    if len(regular) == 1:
        return regular[0]
    differ = column.numbers("month", "first") != column.numbers("month", "second")
    raise InputError(
        f"The dates in {column.where}, such as {column.stamps[differ.argmax()]!r}, could be "
        'day-first or month-first. Read the file with dates="day-first" or dates="month-first".'
    )


def _from_parts(column: _Column, parts: np.ndarray, style: str | None) -> pd.PeriodIndex:
    if style not in ("months", "quarters"):
        style = "months" if parts.max() > 4 else "quarters"
        if style == "quarters" and np.ptp(column.years) == 0:
            raise InputError(
                f"The dates in {column.where}, such as {column.stamps[-1]!r}, could be months or "
                'quarters. Read the file with dates="months" or dates="quarters".'
            )
    if style == "quarters":
        return column.periods(3 * parts, finest="Q")
    return column.periods(parts, finest="M")


def _from_fractions(column: _Column, style: str | None) -> pd.PeriodIndex:
    """1963.3 as a quarter, 1963.07 as a month (where 1963.1 is October), or 1963.5 as mid-year."""
    fractions = np.array([float("0." + each.get("fraction", "0")) for each in column.fields])
    if not fractions.any():
        return column.periods(np.ones(len(fractions), int), finest="Y")
    for scale, largest in ((10, 4), (100, 12)):
        parts = np.rint(scale * fractions).astype(int)
        whole = np.allclose(parts, scale * fractions) and parts.min() >= 1
        if whole and parts.max() <= largest:
            return _from_parts(column, parts, "quarters" if scale == 10 else style)
    # A month is stamped at its start or at its middle.
    halves = np.rint(24 * fractions).astype(int)
    off = (np.abs(24 * fractions - halves) > 0.125) | (halves % 2 != halves[0] % 2)
    if off.any():
        raise InputError(
            f"{column.stamps[off.argmax()]!r} in {column.where} is not a date. Write dates as "
            '1963-07, or read a table that has none with dates="none".'
        )
    return column.periods(halves // 2 + 1, finest="M")


def _are_serials(stamps: Sequence[object]) -> bool:
    """Whether the stamps count days, and are not years or quarters with a slip."""
    texts = [_tidy(stamp) for stamp in stamps]
    if not all(_SERIAL.fullmatch(text) for text in texts):
        return False
    return sum(_fields(text) is not None for text in texts) < 0.8 * len(texts)


def parse_bound(stamp: Any, name: str, index: pd.PeriodIndex) -> pd.Period:
    """The period of `index` at which a span starts or ends; `name` is "start" or "end"."""
    if isinstance(stamp, int | str) and re.fullmatch(r"\d{5}", str(stamp)) and not _fields(stamp):
        stamp = parse_dates([stamp], name, "excel")[0]
    if not isinstance(stamp, pd.Period):
        quarters = index.freqstr[0] == "Q" and re.fullmatch(r"\d{4}0[1-4]", str(stamp))
        stamp = parse_dates([str(stamp)], name, "quarters" if quarters else "months")[0]
    return stamp.asfreq(index.freq, how=name)
