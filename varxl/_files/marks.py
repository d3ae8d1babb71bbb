"""What headings and cells say about their part in a table."""

import datetime
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from varxl._data.dates import ORDINAL_QUARTER, frequency_of, month_number
from varxl._files.cells import Row
from varxl._files.hints import FREQUENCIES, Hints

LONGEST_PREAMBLE = 200
DATE_HEADING = re.compile(
    r"(.*[ _]|sas)?dates?|datum|datetime|time([ _]?(period|stamp))?|p[eé]riode?|year|jahr|quarter|"
    r"qtr|month|yyyy(mm|q|mmdd)?|obs|ds|zeit|année|año|fecha|time \(.*\)",
    re.IGNORECASE,
)
FLAG_HEADING = re.compile(
    r"(.*[ _.-])?(flags?|status|footnotes?|symbols?|conf)([ _].*)?|codes",
    re.IGNORECASE,
)
REMARK_HEADING = re.compile(rf"{FLAG_HEADING.pattern}|(.*[ _.-])?(comments?|notes?)", re.IGNORECASE)
ID_HEADING = re.compile(
    r"(.*[ _.])?(id|cdid|code|key|ticker|symbol|mnemonic|identifier):?", re.IGNORECASE
)
COUNTER_HEADING = re.compile(
    r"(row|record|line|obs)?[ _.]?(id|no|nr|num|number|index|idx|#)\.?|"
    r"row|record|instant|unnamed: 0|"
    r"(.*[ _.])?(receipt|invoice|order|transaction|ticket)[ _.]?(id|no|nr|number|#)?\.?",
    re.IGNORECASE,
)
_PACKED = re.compile(r"[12]\d{3}(0[1-9]|1[0-2])([0-3]\d)?")
_WEEK_OR_HALF = re.compile(r"([12]\d{3})[- ]?(?:W(\d\d)|[SH]([12]))")
_PART = re.compile(r"(?:(q|qtr|quarter|t)|m) ?(\d\d?)", re.IGNORECASE)
_ORDINAL = re.compile(rf"([1-4]){ORDINAL_QUARTER}", re.IGNORECASE)
_SAYS_MISSING = re.compile(
    r"missing|no data|no value|not available|unavailable|fehlend|kein wert|manquant", re.IGNORECASE
)
# A negative number, or one made of nines: a year or a count in the same sentence is neither.
_CODE = re.compile(r"(?<![\w.,-])(-\d+(?:\.\d+)?|9{3,}(?:\.\d+)?)(?![\w-]|\.\d)")


def form_of(text: str) -> str | None:
    """The frequency that a date is written in, 192612 and 19261231 among them; or None."""
    if packed := _PACKED.fullmatch(text):
        return "D" if packed[2] else "M"
    if cut := _WEEK_OR_HALF.fullmatch(text):
        return "D" if cut[2] else "Q"
    return frequency_of(text)


def plainly(text: str) -> str:
    """An ISO week as its Monday, and a half-year as its first quarter; anything else as it is."""
    if (cut := _WEEK_OR_HALF.fullmatch(text)) is None:
        return text
    if cut[3]:
        return f"{cut[1]}Q{2 * int(cut[3]) - 1}"
    try:
        return datetime.date.fromisocalendar(int(cut[1]), int(cut[2]), 1).isoformat()
    except ValueError:
        raise ValueError(f"{text!r} is not a week of the ISO calendar; write dates") from None


def part_of_year(text: str) -> str | None:
    """A month's or a quarter's heading, as the end of a date such as 1959M3; or None."""
    if match := _PART.fullmatch(text):
        mark, most = ("Q", 4) if match[1] else ("M", 12)
        return f"{mark}{int(match[2])}" if 1 <= int(match[2]) <= most else None
    if match := _ORDINAL.fullmatch(text):
        return f"Q{match[1]}"
    month = month_number(text.lower().rstrip(".")) if len(text) >= 3 else None
    return None if month is None else f"M{month}"


def is_run(texts: Sequence[str]) -> bool:
    """Whether these are dates, all different; and, if they are bare numbers, in even order."""
    if not all(map(form_of, texts)) or len(set(texts)) < len(texts):
        return False
    if not all(text.isdigit() for text in texts):
        return True
    steps = [int(later) - int(earlier) for earlier, later in pairwise(texts)]
    return min(steps) * max(steps) > 0 and min(map(abs, steps)) <= 10


def chosen_form(forms: set[str], hints: Hints) -> str:
    """Of the frequencies in a file, the one that was asked for, or else the finest."""
    form = hints.frequency if hints.frequency in forms else min(forms, key=FREQUENCIES.index)
    assert form is not None
    if len(forms) > 1:
        words = dict(zip(FREQUENCIES, ("daily", "monthly", "quarterly", "yearly"), strict=True))
        others = " and ".join(words[each] for each in FREQUENCIES if each in forms - {form})
        hints.notes.append(
            f"read the {words[form]} values, and not the {others} ones (choose with frequency= or "
            "--frequency)"
        )
    return form


def stated_codes(rows: Sequence[Row]) -> list[str]:
    """The numbers that a sentence above or below the table gives for missing values."""
    codes = []
    for row in [*rows[:LONGEST_PREAMBLE], *rows[-20:]]:
        text = " ".join(row.cells[:4])[:1000]
        is_sentence = len(row.cells) <= 4 and not any(map(form_of, row.cells))
        if is_sentence and _SAYS_MISSING.search(text):
            codes += _CODE.findall(text)
    return list(dict.fromkeys(codes))


def carried_on(cells: Iterable[str]) -> list[str]:
    """With each empty cell taking the one before it, as under a label that is written once."""
    result: list[str] = []
    for cell in cells:
        result.append(cell or (result[-1] if result else ""))
    return result
