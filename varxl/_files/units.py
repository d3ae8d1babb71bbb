"""Numbers with their unit in the cell: $7.17, 1.62%, 302.94K, <1."""

import re
from typing import NamedTuple

_CURRENCY = (
    r"(?:[A-Z]{1,2})?\$|[€£¥₹₩₽₺₪₫₱฿]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|kr\.?|zł"
)
_MEASURE = r"[%‰]|° ?[CF]?|[kMGT]Wh?|kg|km|km/h|m/s|mph|mm|cm|m[²³]?|t|lbs?|hPa|ppm|bps?|pp"
_POWERS = {"K": 3, "k": 3, "M": 6, "mn": 6, "MM": 6, "Mio": 6, "B": 9, "bn": 9, "Mrd": 9, "T": 12}
_CELL = re.compile(
    rf"(?P<below><)?\s?(?P<sign>[-+−(]?)\s*(?P<before>{_CURRENCY})?\s*"
    r"(?P<digits>[-+−(]?[.,]?\d(?:[\d.,'’\s]{0,30}\d)?|-)"
    rf"(?P<gap>\s?)(?:(?P<power>{'|'.join(_POWERS)})\.?)?\s?(?P<after>{_CURRENCY}|{_MEASURE})?"
    r"(?P<close>\)?)"
)
_LONGEST = 50  # characters


class Parts(NamedTuple):
    """Of a cell."""

    number: str
    unit: str = ""
    power: str = ""  # such as K; with a space in front, if the cell has one
    is_bound: bool = False  # the value lies below the number


def split_unit(text: str) -> Parts:
    """A cell that is no number with a unit is left as it is."""
    found = _CELL.fullmatch(text) if len(text) <= _LONGEST else None
    if found is None or (found["before"] and found["after"]):
        return Parts(text)
    unit = found["before"] or found["after"] or ""
    if found["digits"] == "-":  # the accounting format's zero
        return Parts("0", unit) if re.fullmatch(_CURRENCY, unit) else Parts(text)
    power = " " * len(found["gap"]) + found["power"] if found["power"] else ""
    if not (unit or power or found["below"]):
        return Parts(text)
    exponent = f"e{_POWERS[power.strip()]}" if power else ""
    number = found["sign"] + found["digits"] + exponent + found["close"]
    return Parts(number, unit, power, bool(found["below"]))


def odd_one_out(cells: list[Parts], are_numbers: list[bool]) -> int | None:
    """The first cell whose unit cannot be squared with those of the others in its column."""
    own = [i for i, is_number in enumerate(are_numbers) if is_number and cells[i].number != "0"]
    units = [cells[i].unit for i in own]
    usual = max(dict.fromkeys(units), key=units.count, default="")
    # A currency is often written on a few cells alone; a bare 0.05 among percentages may be 5%.
    if len(named := set(units) - {""}) > 1 or (named and not re.fullmatch(_CURRENCY, min(named))):
        for i in (i for i in own if cells[i].unit != usual):
            return i
    # A letter that stands apart, on a few cells, may be a flag.
    apart = [i for i in own if cells[i].power.startswith(" ")]
    return apart[0] if 0 < 2 * len(apart) <= len(own) else None
