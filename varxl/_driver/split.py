"""Where validation and evaluation begin, and whether there are rows enough for them."""

from bisect import bisect_left
from dataclasses import dataclass

from varxl._common import check_count
from varxl._data.design import MIN_TRAINING_ROWS
from varxl._driver.selection_rule import SelectionRule


@dataclass(frozen=True)
class RowsNeeded:
    """What a job asks of the rows. `rule` is None if there is nothing to choose."""

    depth: int
    lead: int
    horizon: int
    rule: SelectionRule | None
    evaluates: bool

    @property
    def first_origin(self) -> int:
        return self.depth + self.lead - 1 + MIN_TRAINING_ROWS

    def split(self, rows: int, t1: int | None, t2: int | None) -> tuple[int, int]:
        """Return t1 and t2, with the defaults filled in, or say what is lacking."""
        if t1 is None and self.rule is not None:
            t1 = self.rule.selection.start
        t1 = None if t1 is None else check_count("t1", t1)
        t2 = None if t2 is None else check_count("t2", t2)
        first, second = self._defaults(rows, t1, t2)
        fault = self._fault(rows, first, second)
        if fault is None:
            return first, second

        def is_enough(count: int) -> bool:
            return self._fault(count, *self._defaults(count, t1, t2)) is None

        plenty = 4 * (self.first_origin + self.horizon + (t1 or 0) + (t2 or 0)) + rows
        needed = bisect_left(range(min(plenty, 2**62)), True, key=is_enough)
        if not is_enough(needed) or (t1, t2) != (None, None):
            more = f"; this split needs at least {needed} rows" if is_enough(needed) else ""
            raise ValueError(f"{fault}{more}")
        job = "a backtest" if self.evaluates else "a fit"
        advice = "Use fewer lags or a shorter horizon"
        if self.rule is not None:
            job += " with validation"
            advice += f". A single fit at a fixed lam needs only {self.first_origin}"
        raise ValueError(
            f"too few rows: with {self.depth} lags and horizon {self.horizon}, {job} needs at "
            f"least {needed} rows, and there are {rows}. {advice}"
        )

    def _defaults(self, rows: int, t1: int | None, t2: int | None) -> tuple[int, int]:
        if not self.evaluates:
            return (rows // 2 if t1 is None else t1), rows
        second = 2 * rows // 3 if t2 is None else t2
        if t1 is None:
            t1 = rows // 3 if t2 is None or rows // 3 <= t2 - self.horizon else t2 // 2
        return t1, second

    def _fault(self, rows: int, t1: int, t2: int) -> str | None:
        least, h = self.first_origin, self.horizon
        why = f"to fit {self.depth} lags at horizon {h}"
        if self.evaluates and t2 > rows - h:
            return f"t2={t2} leaves nothing to evaluate in {rows} rows; the most is {rows - h}"
        if self.rule is None or not self.rule.rolls:
            least += self.rule is not None
            return (
                f"t2={t2} leaves too few rows {why}; the least is {least}" if t2 < least else None
            )
        if t1 < least:
            return f"validation from t1={t1} leaves too few rows {why}; the least is {least}"
        if t1 > t2 - h:
            return f"t1={t1} leaves nothing to validate on before row {t2}; the most is {t2 - h}"
        return None
