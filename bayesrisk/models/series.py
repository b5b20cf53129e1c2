"""What the models of one figure a year share."""

from bayesrisk.experience.years import MAX_YEARS_AHEAD, future_years
from bayesrisk.inference.model import Model
from bayesrisk.laws.batch import Array


class YearlySeries(Model):
    """A model with a row for each year. A subclass declares `times` and `next_year` among its own fields."""

    times: Array
    next_year: int | None

    def years(self) -> Array:
        return self.times

    @property
    def priced_year(self) -> int:
        """The year that `forecast` describes: `next_year`, or else the one after the last observed."""
        if self.next_year is None:
            return int(self.years()[-1]) + 1
        return self.next_year

    def _check_next_year(self, most_ahead: int = MAX_YEARS_AHEAD) -> None:
        """Refuse a `next_year` that does not follow the history. The years must have been set."""
        if self.next_year is not None:
            checked = future_years(self.next_year, int(self.years()[-1]), most_ahead)
            self._set(next_year=int(checked[0]))
