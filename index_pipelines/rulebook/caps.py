"""Limits on weights."""

from typing import Literal, Self

from pydantic import Field, model_validator

from index_pipelines.rulebook.measures import Grouping, measure_needs
from index_pipelines.rulebook.need import Need
from index_pipelines.rulebook.section import Count, Section, Weight

_OWN_FIELDS = {
    "pro_rata": ("per", "spare_largest"),
    "two_part": (),
    "tiered": ("largest", "largest_limit"),
    "aggregate": ("total",),
}


class Cap(Section):
    """A limit on weights, `[caps.NAME]`. Caps apply in the order written, and all must hold at the end."""

    limit: Weight
    """The highest weight, as a fraction."""
    method: Literal["pro_rata", "two_part", "tiered", "aggregate"] = "pro_rata"
    """How the excess is shared out: see [Capping](rulebooks.md#capping)."""
    per: Grouping | None = None
    """For `pro_rata`: limits each group's total, such as `issuer_id`, `country`, `industry` or `attributes.NAME`."""
    spare_largest: int = Field(default=0, ge=0, strict=True)
    """For `pro_rata`: this many of the largest names keep their weights. They are not cut, and receive nothing."""
    largest: Count | None = None
    """For `tiered`: how many of the largest names have `largest_limit` instead."""
    largest_limit: Weight | None = None
    """For `tiered`: their limit."""
    total: Weight | None = None
    """For `aggregate`: what the weights above `limit` may add up to."""

    @model_validator(mode="after")
    def _fields_fit(self) -> Self:
        for method, names in _OWN_FIELDS.items():
            for name in names:
                if method != self.method and getattr(self, name):
                    raise ValueError(f'{name} belongs to method = "{method}".')
                if method == self.method != "pro_rata" and getattr(self, name) is None:
                    raise ValueError(f'method = "{method}" needs {name}.')
        if self.per and self.spare_largest:
            raise ValueError("a cap on groups spares no names. Drop per or spare_largest.")
        if (self.largest_limit or self.total or 1) < self.limit:
            raise ValueError(f"{'total' if self.total else 'largest_limit'} is below limit. Swap them.")
        return self

    def needs(self, name: str) -> list[Need]:
        return measure_needs(self.per, f"caps.{name}")
