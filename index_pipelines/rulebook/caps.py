"""The `[caps.NAME]` tables of a rulebook, which limit the weights of members and groups."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from index_pipelines.rulebook.measures import Grouping, measure_needs
from index_pipelines.rulebook.need import Need
from index_pipelines.rulebook.section import Count, Section, Weight

_WEIGHT = TypeAdapter(Weight)
_FIELDS_BY_METHOD = {
    "pro_rata": ("per", "spare_largest", "floor", "band"),
    "two_part": (),
    "tiered": ("largest", "largest_limit"),
    "aggregate": ("total", "per"),
    "concentration": ("total", "per"),
    "scale_large": ("total", "per"),
}
_OPTIONAL_FIELDS = _FIELDS_BY_METHOD["pro_rata"]


def _weight_or_formula(given: Any) -> Any:
    """Accepts a weight or a formula, and refuses a number in quotes such as "5%", which is neither."""
    if given is None:
        return None
    if not isinstance(given, str):
        return _WEIGHT.validate_python(given)
    if re.fullmatch(r"[\d\s.,%]*", given):
        raise ValueError(f"should be a fraction without quotes, such as 0.05, or a formula; not {given!r}.")
    return given


WeightOrFormula = Annotated[Weight | str, BeforeValidator(_weight_or_formula)]


class Cap(Section):
    """A limit on weights, `[caps.NAME]`. Caps apply in the order written, and all must hold at the end."""

    limit: WeightOrFormula | None = None
    """The highest weight allowed, as a fraction.

    With `pro_rata` it can be a formula, and a group's limit is then the lowest of its members' values.
    """
    floor: WeightOrFormula | None = None
    """For `pro_rata`: the lowest weight allowed for a member, or for a group that has members.

    If it is a formula, a group's floor is the highest of its members' values.
    """
    band: Weight | None = None
    """For `pro_rata`: how far a member's weight, or a group's, may be from its weight in the parent index."""
    method: Literal["pro_rata", "two_part", "tiered", "aggregate", "concentration", "scale_large"] = "pro_rata"
    """How the weight above the limit is shared out: see [Capping](rulebooks.md#capping)."""
    per: Grouping | None = None
    """For `pro_rata`, or a cap with a `total`: applies the cap to each group's total weight.

    It names the measure that forms the groups, such as `issuer_id`, `country`, `industry` or `attributes.NAME`.
    """
    spare_largest: int = Field(default=0, ge=0, strict=True)
    """For `pro_rata`: this many of the largest members keep their weights.

    They are not cut, and receive none of the excess.
    """
    largest: Count | None = None
    """For `tiered`: how many of the largest members are held to `largest_limit` instead of `limit`."""
    largest_limit: Weight | None = None
    """For `tiered`: the highest weight allowed for each of the `largest` members."""
    total: Weight | None = None
    """For `aggregate`, `concentration` and `scale_large`: the most that the weights above `limit` may add up to."""
    trigger: Weight | None = None
    """Between reviews, all the caps are applied again after a close at which a member or group weighs more than this.
    """
    trigger_total: Weight | None = None
    """For a cap with a `total`: the caps are applied again only if the weights above `trigger` add up to more than
    this. `scale_large` waits for it at a review too, and needs no `trigger`.
    """

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        """Checks that the cap's fields suit its method, and agree with one another."""
        self._check_fields_of_method()
        if self.limit is None and self.floor is None and self.band is None:
            raise ValueError("the cap needs a limit, a floor or a band. Add one of them.")
        has_formula_floor_or_band = not isinstance(self.limit, float) or self.floor or self.band
        if not self.is_plain and has_formula_floor_or_band:
            raise ValueError(
                "only a plain pro_rata cap takes a formula, a floor or a band. "
                "Move the formula, floor or band to a separate [caps.NAME] table."
            )
        if isinstance(self.floor, float) and self.floor > self.numeric_limit:
            raise ValueError("floor is above limit. Swap them.")
        self._check_trigger()
        if self.per and self.spare_largest:
            raise ValueError("a cap on groups cannot spare the largest members. Drop per or spare_largest.")
        if (self.largest_limit or self.total or 1) < self.numeric_limit:
            raise ValueError(f"{'total' if self.total else 'largest_limit'} is below limit. Swap them.")
        return self

    def _check_fields_of_method(self) -> None:
        """Checks that the cap has every field that its method requires, and no field of another method."""
        for method, names in _FIELDS_BY_METHOD.items():
            for name in names:
                if name not in _FIELDS_BY_METHOD[self.method] and getattr(self, name):
                    raise ValueError(f'{name} belongs to method = "{method}". Set that method, or delete {name}.')
                if method == self.method and name not in _OPTIONAL_FIELDS and getattr(self, name) is None:
                    raise ValueError(f'method = "{method}" needs {name}. Add it.')

    def _check_trigger(self) -> None:
        """Checks that `trigger` and `trigger_total` suit the cap, and are not below the limits that they enforce."""
        if self.trigger_total and not (self.total and (self.trigger or self.method == "scale_large")):
            raise ValueError("trigger_total needs a total and a trigger. Add them, or delete trigger_total.")
        lacks_trigger_total = self.total and not self.trigger_total
        if self.trigger and (self.spare_largest or self.largest or lacks_trigger_total):
            raise ValueError(
                "a trigger needs one limit for all members, and trigger_total where there is a total. "
                "Use no spare_largest or largest with a trigger, and add trigger_total if the cap has a total."
            )
        trigger_is_too_low = isinstance(self.limit, float) and (self.trigger or 1) < self.limit
        trigger_total_is_too_low = (self.trigger_total or 1) < (self.total or 0)
        if trigger_is_too_low or trigger_total_is_too_low:
            raise ValueError("the trigger is below the limit, so every close would set it off. Raise it.")

    @property
    def numeric_limit(self) -> float:
        """Returns the limit if it is a number, or 1 if the limit is a formula or is unset."""
        return self.limit if isinstance(self.limit, float) else 1.0

    @property
    def allowed_total(self) -> float:
        """Returns the most that the weights above `limit` may add up to before the cap acts at a review."""
        waits_for = self.trigger_total if self.method == "scale_large" else None
        return waits_for or self.total or 1.0

    @property
    def is_plain(self) -> bool:
        """Says whether the cap only bounds each member or group, with no regard to which are the largest."""
        return self.method == "pro_rata" and not self.spare_largest

    @property
    def is_joint(self) -> bool:
        """Says whether the cap is solved together with the other caps, instead of being applied in its turn."""
        return not isinstance(self.limit, float) or bool(self.floor or self.band) or self.method == "concentration"

    def needs(self, name: str) -> list[Need]:
        """Returns the inputs that the cap called `name` reads for its groups and its band."""
        place = f"caps.{name}"
        needs = measure_needs(self.per, place)
        if self.band:
            needs += measure_needs("parent_weight", place)
        return needs
