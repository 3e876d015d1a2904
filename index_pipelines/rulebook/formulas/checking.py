"""Resolves the names in a formula, checks its types, and gathers the inputs that it reads."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

from index_pipelines.errors import suggestion
from index_pipelines.rulebook.formulas.functions import FUNCTIONS, MOST_DAYS, MOST_MONTHS, Function, Type
from index_pipelines.rulebook.formulas.syntax import MOST_DEPTH, FormulaError, Node, parse
from index_pipelines.rulebook.measures import ATTRIBUTE, LISTS, MEASURES, WINDOW, measure_info, measure_needs
from index_pipelines.rulebook.need import Need
from index_pipelines.rulebook.section import ID_PATTERN

# A named measure is calculated again for each lag, so this limit bounds the work of a formula.
MOST_LAGS = 50
_TYPE_IN_WORDS = {"number": "a number", "flag": "true or false", "text": "text"}
# The lowest and highest value of each kind of constant that is a whole number.
_WHOLE_NUMBER_RANGES = {
    "days": (2, MOST_DAYS),
    "months": (1, MOST_MONTHS),
    "skip": (0, MOST_MONTHS),
    "decimals": (0, 12),
}
# The pattern of each kind of constant that is text, and how an error describes that pattern.
_TEXT_PATTERNS = {
    "window": (WINDOW, 'a period in quotes, such as "3 months"'),
    "index": (ID_PATTERN, "an index's id, in quotes"),
    "among": ("eligible|chosen", '"eligible" or "chosen"'),
}


@dataclass(frozen=True, eq=False)
class Term:
    """A checked formula, or a part of one. The fields from `needs` onwards cover the term and all its parts."""

    op: str
    """The name of a function or the sign of an operator, or else `constant`, `measure` or `named`."""
    type: Type
    text: str
    parts: tuple["Term", ...] = ()
    """The arguments that have a value for each security, in the order of the function's parameters."""
    constants: Mapping[str, Any] = field(default_factory=dict)
    """The arguments that are written out, such as the 252 of `volatility(252)`, by parameter."""
    needs: frozenset[Need] = frozenset()
    uses: frozenset[str] = frozenset()
    """The built-in measures and the functions in the term, and `chosen` if a function has `among="chosen"`."""
    indices: frozenset[str] = frozenset()
    """The ids of the other indices that the term reads, as `beta` does."""
    memberships: frozenset[str] = frozenset()
    """The ids of the other indices whose members the term reads, through `member_of`."""
    named: tuple["Term", ...] = ()
    """The named measures in the term, except those inside a `lag`."""
    lags: frozenset[int] = frozenset([0])
    """Each number of months before the data date at which some part of the term is calculated."""
    depth: int = 1

    @property
    def looks_across(self) -> bool:
        """Says whether the term has a function across securities, such as `rank` or `mean`."""
        return any(name in FUNCTIONS and FUNCTIONS[name].kind == "across securities" for name in self.uses)

    def needs_for(self, rule: str) -> list[Need]:
        """Returns the inputs that the term reads, with `rule` filled in on those that it cannot do without."""
        return [replace(need, rule=rule) if need.rule == "" else need for need in sorted(self.needs, key=repr)]


class Formulas:
    """Turns the formulas of one rulebook into terms, resolving its named measures and caching the results."""

    def __init__(self, measures: Mapping[str, str], parent: str | None) -> None:
        self._measures = measures
        self._parent = parent
        self._terms: dict[tuple[str, str | None, Type | None], Term] = {}
        # The named measures that are being checked, outermost first. One that turns up twice is a cycle.
        self._in_progress: list[str] = []

    def term(self, formula: str, window: str | None = None, expected_type: Type | None = None) -> Term:
        """Checks a formula, and returns its term.

        A `window` is allowed only if the formula is just a built-in measure. `expected_type` decides whether a user's
        column (`attributes.NAME`) is read as text or, by default, as a number. The type is not enforced: see `typed`.
        """
        key = (formula, window, expected_type)
        if key not in self._terms:
            text = " ".join(formula.split())
            if window and text in MEASURES:
                return self._terms.setdefault(key, _measure_term(text, window, expected_type))
            checker = _Checker(self, text, self._parent)
            term = checker.term(parse(text), expected_type, len(self._in_progress))
            if window:
                raise FormulaError(f"{text} takes no window. Delete it.", "", (0, 0))
            self._terms[key] = term
        return self._terms[key]

    def typed(self, formula: str, expected_type: Type, window: str | None = None) -> Term:
        """Returns the term of a formula, and raises a `FormulaError` if it is not of the expected type."""
        term = self.term(formula, window)
        if term.type != expected_type:
            raise FormulaError(_wrong_type_message(term, expected_type), "", (0, 0))
        return term

    def named(self, name: str, expected_type: Type | None) -> Term | None:
        """Returns the term of an entry of `[measures]`, or None if the rulebook has no measure of that name."""
        if name not in self._measures:
            return None
        if name in self._in_progress:
            cycle_start = self._in_progress.index(name)
            cycle = " uses ".join([*self._in_progress[cycle_start:], name])
            raise FormulaError(f"the measure depends on itself: {cycle}. Break the cycle.", "", (0, 0), name)
        self._in_progress.append(name)
        try:
            definition = self.term(self._measures[name], None, "text" if expected_type == "text" else None)
        except FormulaError as error:
            # The error is reported at the innermost named measure, which is the one with the mistake.
            error.measure = error.measure or name
            raise
        finally:
            self._in_progress.pop()
        key = (name, "named", definition.type)
        if key not in self._terms:
            term = _term_from_parts("named", definition.type, name, (definition,))
            self._terms[key] = replace(term, named=(term, *term.named))
        return self._terms[key]

    def names(self) -> list[str]:
        """Lists the named measures, the built-in measures, `true` and `false`."""
        return [*self._measures, *MEASURES, "true", "false"]


def _measure_term(name: str, window: str | None, expected_type: Type | None) -> Term:
    """Returns the term of a built-in measure, or of a user's column."""
    term_type = "text" if name.startswith(ATTRIBUTE) and expected_type == "text" else measure_info(name).type
    needs = frozenset(measure_needs(name, "", window))
    return Term("measure", term_type, name, (), {"name": name, "window": window}, needs, frozenset([name]))


def _term_from_parts(op: str, term_type: Type, text: str, parts: tuple[Term, ...]) -> Term:
    """Returns a term that reads and uses everything that its parts do."""
    named_by_text = {term.text: term for part in parts for term in part.named}
    return Term(
        op,
        term_type,
        text,
        parts,
        needs=frozenset[Need]().union(*(part.needs for part in parts)),
        uses=frozenset[str]().union(*(part.uses for part in parts)),
        indices=frozenset[str]().union(*(part.indices for part in parts)),
        memberships=frozenset[str]().union(*(part.memberships for part in parts)),
        named=tuple(named_by_text.values()),
        lags=frozenset([0]).union(*(part.lags for part in parts)),
        depth=1 + max((part.depth for part in parts), default=0),
    )


@dataclass(frozen=True)
class _Checker:
    """Checks the tree of one formula. It keeps the formula's text, so that an error can point at the mistake."""

    formulas: Formulas
    text: str
    parent: str | None

    def term(self, node: Node, expected_type: Type | None, depth: int) -> Term:
        """Returns the term of a node that is `depth` operations inside the outermost formula."""
        if depth > MOST_DEPTH:
            self._refuse_as_too_deep(node)
        if node.kind == "call":
            term = self._call_term(node, expected_type, depth)
        elif node.kind == "name":
            term = self._name_term(node, expected_type)
        elif node.kind == "number" and math.isnan(node.value):
            self._refuse(node, "the number is too large.")
        else:
            constant_type: Type = "text" if node.kind == "text" else "number"
            term = Term("constant", constant_type, self._text_of(node), (), {"value": node.value})
        if term.depth > MOST_DEPTH:
            self._refuse_as_too_deep(node)
        return term

    def _name_term(self, node: Node, expected_type: Type | None) -> Term:
        """Returns the term of a word with no brackets: `true`, `false`, a measure or a user's column."""
        name = node.value
        if name in ("true", "false"):
            return Term("constant", "flag", name, (), {"value": float(name == "true")})
        if term := self.formulas.named(name, expected_type):
            return term
        if name in FUNCTIONS and name not in MEASURES:
            arguments = ", ".join(_required_parameters(FUNCTIONS[name]))
            self._refuse(node, f"{name} is a function. Write {name}({arguments}).")
        if name not in MEASURES and not name.startswith(ATTRIBUTE):
            hint = suggestion(name, self.formulas.names())
            if not hint.startswith("Did"):
                hint = "Name it in [measures]."
            self._refuse(node, f"'{name}' is not a measure. {hint} For your own column, write '{ATTRIBUTE}NAME'.")
        if measure_info(name).windowed:
            self._refuse(
                node, f"{name} needs a window, such as '3 months' or '30 days'. In a formula: {name}('3 months')."
            )
        if name == "parent_weight" and not self.parent:
            self._refuse(node, 'parent_weight needs a parent. Write parent = "ID" at the top.')
        return _measure_term(name, None, expected_type)

    def _call_term(self, node: Node, expected_type: Type | None, depth: int) -> Term:
        """Returns the term of a call of a function or an operator, after checking each argument."""
        name = node.value
        function = self._function_called(node)
        arguments = self._arguments_by_parameter(node, function)
        kinds = function.parameters
        constants = {
            parameter: default
            for parameter, default in function.defaults.items()
            if kinds[parameter] not in ("group", "number")
        }
        parts = {}
        for parameter, argument in arguments.items():
            kind = kinds[parameter]
            if kind in ("number", "flag"):
                parts[parameter] = self._typed_term(argument, "flag" if kind == "flag" else "number", depth)
            elif kind == "group":
                parts[parameter] = self._group_term(argument, depth)
            elif kind != "same":
                constants[parameter] = self._constant_value(argument, parameter, kind)
        same_typed = {parameter: argument for parameter, argument in arguments.items() if kinds[parameter] == "same"}
        parts |= self._terms_of_one_type(same_typed, expected_type if function.gives == "same" else None, depth)
        if "window" in constants:
            # A call such as `traded_value("3 months")` is a built-in measure with its window.
            return replace(_measure_term(name, constants["window"], None), text=self._text_of(node))

        result_type = parts[next(iter(same_typed))].type if function.gives == "same" else function.gives
        part_names = tuple(parameter for parameter in kinds if parameter in parts)
        ordered_parts = tuple(parts[parameter] for parameter in part_names)
        term = _term_from_parts(name, result_type, self._text_of(node), ordered_parts)
        if function.kind == "across securities":
            # Some parts are optional, so the evaluator must be told which ones were given.
            constants["parts"] = part_names
        return self._with_constants(node, function, term, constants)

    def _function_called(self, node: Node) -> Function:
        """Returns the function that a call names, and refuses any other word before a bracket."""
        name = node.value
        if name not in FUNCTIONS:
            if name in self.formulas.names():
                self._refuse(node, f"{name} is a measure, and takes no brackets.")
            function_names = [known_name for known_name, function in FUNCTIONS.items() if function.kind != "operator"]
            self._refuse(node, f"'{name}' is not a function. {suggestion(name, function_names)}".rstrip())
        return FUNCTIONS[name]

    def _group_term(self, node: Node, depth: int) -> Term:
        """Returns the term of a `per` argument, which must put each security in one group."""
        term = self.term(node, "text", depth + 1)
        if term.type == "number" or term.op == "constant" or term.uses & set(LISTS):
            self._refuse(node, "per takes a measure that groups securities, such as per=industry.")
        return term

    def _with_constants(self, node: Node, function: Function, term: Term, constants: dict[str, Any]) -> Term:
        """Checks the constants of a call together, and adds them to its term with the inputs that the call reads."""
        skips_whole_period = constants.get("skip", -1) >= constants.get("months", 0)
        quantiles_are_swapped = constants.get("low", 0) > constants.get("high", 1)
        if skips_whole_period:
            self._refuse(node, "skip must be less than months.")
        if quantiles_are_swapped:
            self._refuse(node, "low is above high. Swap them.")
        indices = term.indices
        if term.op == "member_of":
            term = replace(term, memberships=frozenset([constants["index"]]))
        elif "index" in constants:
            constants["index"] = constants["index"] or self.parent
            if constants["index"] is None:
                self._refuse(node, 'with no parent, beta needs an index: beta(252, "ID").')
            indices |= {constants["index"]}
        needs = {*term.needs, *function.needs(**constants)}
        uses = term.uses | {term.op}
        if function.kind == "across securities":
            # Each value depends on which other securities passed the screens, and so on any security's price.
            needs = {replace(need, beyond_members=True) for need in [*needs, Need("prices.close")]}
            if constants["among"] == "chosen":
                uses |= {"chosen"}
        if term.op == "lag":
            months = constants["months"]
            needs = {replace(need, months=need.months + months) for need in [*needs, Need("prices.close")]}
            term = replace(term, named=(), lags=frozenset([0, *(lag + months for lag in term.lags)]))
            index_measures = sorted(
                uses & {"member_of", *(name for name, info in MEASURES.items() if info.of_the_index)}
            )
            if index_measures:
                self._refuse(node, f"{index_measures[0]} is known only at the review itself, so it has no lag.")
        months_back = max((need.months for need in needs), default=0)
        # `lags` also holds 0, the data date itself.
        if months_back > MOST_MONTHS or len(term.lags) > MOST_LAGS + 1:
            self._refuse(node, f"a formula may look back {MOST_MONTHS} months, to at most {MOST_LAGS} different dates.")
        return replace(term, constants=constants, needs=frozenset(needs), uses=uses, indices=indices)

    def _arguments_by_parameter(self, node: Node, function: Function) -> dict[str, Node]:
        """Matches the positional and keyword arguments of a call to the function's parameters, as Python does."""
        parameters = list(function.parameters)
        required = _required_parameters(function)
        usage = f"Write {node.value}({', '.join(required)})."
        arguments: dict[str, Node] = {}
        for position, part in enumerate(node.parts):
            if part.kind == "keyword":
                parameter = part.value
                argument = part.parts[0]
            else:
                follows_keyword = position > 0 and node.parts[position - 1].kind == "keyword"
                if position >= len(parameters) or follows_keyword:
                    self._refuse(part, f"{node.value} has no place for this argument. {usage}")
                parameter = parameters[position]
                argument = part
            if parameter in arguments:
                self._refuse(part, f"{node.value} is given {parameter} twice. Delete one of them.")
            if parameter not in parameters:
                self._refuse(part, f"{node.value} has no parameter {parameter}. {suggestion(parameter, parameters)}")
            arguments[parameter] = argument
        missing = [parameter for parameter in required if parameter not in arguments]
        if missing:
            self._refuse(node, f"{node.value} lacks {missing[0]}. {usage}")
        return arguments

    def _typed_term(self, node: Node, expected_type: Type, depth: int) -> Term:
        """Returns the term of an argument, and refuses one that is not of the expected type."""
        term = self.term(node, expected_type, depth + 1)
        if term.type != expected_type:
            self._refuse(node, _wrong_type_message(term, expected_type))
        return term

    def _terms_of_one_type(self, nodes: Mapping[str, Node], expected_type: Type | None, depth: int) -> dict[str, Term]:
        """Returns the terms of arguments that must share a type, such as the two sides of `==`.

        If any argument is text, all must be, so `attributes.sector == "Banks"` reads the user's column as text.
        Otherwise the first argument sets the type.
        """
        terms = {name: self.term(node, expected_type, depth + 1) for name, node in nodes.items()}
        types = [term.type for term in terms.values()]
        shared_type: Type | None = "text" if "text" in types else next(iter(types), None)
        for name, term in terms.items():
            if shared_type and term.type != shared_type:
                terms[name] = self._typed_term(nodes[name], shared_type, depth)
        return terms

    def _constant_value(self, node: Node, parameter: str, kind: str) -> Any:
        """Returns the value of an argument that must be written out: a text, a whole number or a fraction."""
        if kind in _TEXT_PATTERNS:
            pattern, form = _TEXT_PATTERNS[kind]
            if node.kind != "text" or not re.fullmatch(pattern, node.value):
                self._refuse(node, f"{parameter} must be {form}.")
            return node.value
        is_whole = kind in _WHOLE_NUMBER_RANGES
        low, high = _WHOLE_NUMBER_RANGES.get(kind, (0, 1))
        if node.kind != "number" or not low <= node.value <= high or (is_whole and node.value % 1):
            noun = "whole number" if is_whole else "number"
            self._refuse(node, f"{parameter} must be a {noun} from {low} to {high}, written out and not calculated.")
        return int(node.value) if is_whole else node.value

    def _text_of(self, node: Node) -> str:
        start, end = node.span
        return self.text[start:end]

    def _refuse_as_too_deep(self, node: Node) -> NoReturn:
        self._refuse(
            node, f"the formula is over {MOST_DEPTH} operations deep, with the measures that it names. Simplify it."
        )

    def _refuse(self, node: Node, problem: str) -> NoReturn:
        """Raises a `FormulaError` that points at the node's text."""
        raise FormulaError(problem, self.text, node.span)


def _wrong_type_message(term: Term, expected_type: Type) -> str:
    """Returns the message for a term of the wrong type, with the usual remedy if there is one."""
    if expected_type == "flag":
        hint = " Compare it with something."
    elif expected_type == "number" and term.type == "flag":
        hint = " To count it, write where(it, 1, 0)."
    else:
        hint = ""
    return f"'{term.text[:60]}' is not {_TYPE_IN_WORDS[expected_type]}: it is {_TYPE_IN_WORDS[term.type]}.{hint}"


def _required_parameters(function: Function) -> list[str]:
    return [name for name in function.parameters if name not in function.defaults]
