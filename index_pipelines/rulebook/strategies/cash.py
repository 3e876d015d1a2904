"""The terms of a cash index."""

from index_pipelines.rulebook.strategies.terms import DatedInput, Financed, SeriesId


class Cash(Financed):
    """An index that compounds an overnight rate. Its rulebook has no `underlying`."""

    has_underlying = False
    days_from = DatedInput("interest_rates", "fixing")
    own_variants = ("total", "excess")
    # Such an index often starts at 1, and gains a ten-thousandth a day.
    usual_decimals = 8

    rate: SeriesId
    """The overnight rate: a `rate_id` of the `interest_rates` table."""

    def summary(self, underlying: str | None) -> str:
        return f"{self.rate}, compounded daily"
