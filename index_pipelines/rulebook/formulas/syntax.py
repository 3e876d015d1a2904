"""Parses the text of a formula into a tree of nodes."""

import math
import re
from dataclasses import dataclass
from functools import cache
from typing import Any

MOST_CHARACTERS = 2000
MOST_DEPTH = 100
KEYWORDS = ("and", "or", "not", "true", "false")
NAME = r"[A-Za-z_][A-Za-z0-9_]*"
# An error shows at most this many characters before the mistake, and marks at most this many of the mistake.
_EXCERPT_LEAD = 60
_MOST_MARKS = 50

_GRAMMAR = r"""
?start: either
?either: both | either OR both -> binary
?both: negation | both AND negation -> binary
?negation: comparison | NOT negation -> unary
?comparison: sum (COMPARE sum)*
?sum: product | sum (PLUS | MINUS) product -> binary
?product: signed | product (TIMES | OVER) signed -> binary
?signed: power | (PLUS | MINUS) signed -> unary
?power: atom | atom POWER signed -> binary
?atom: NUMBER -> number | TEXT -> text | NAME -> name
    | OPEN either CLOSE -> bracketed
    | NAME OPEN (argument ("," argument)*)? CLOSE -> call
?argument: either | NAME "=" either -> keyword
OR: "or"
AND: "and"
NOT: "not"
COMPARE.2: "<=" | ">=" | "==" | "!=" | "<" | ">"
PLUS: "+"
MINUS: "-"
POWER.2: "**"
TIMES: "*"
OVER: "/"
OPEN: "("
CLOSE: ")"
NAME: /[A-Za-z_][A-Za-z0-9_]*(\.\w+)?/
NUMBER: /([0-9]+(_[0-9]+)*(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?/
TEXT: /"[^"]*"|'[^']*'/
%ignore " "
"""
_HINTS = {
    "^": "Write ** for a power.",
    "=": "Write == to compare.",
    "%": "Write a percentage as a fraction, such as 0.05.",
    "&": "Write and in place of &.",
    "|": "Write or in place of |.",
    "!": "Write not in place of !.",
    ",": "A number takes a decimal point, and _ between thousands.",
    **dict.fromkeys("\"'", "The quote is not closed."),
    **dict.fromkeys("\u2018\u2019\u201c\u201d", "Text needs plain quotes."),
    **dict.fromkeys("\u2212\u2013\u00d7\u00f7\u2264\u2265", "Write the signs of a keyboard: - * / <= >=."),
}


class FormulaError(ValueError):
    """A mistake in a formula.

    `span` is the start and end of the mistake in `text`. If the formula is an entry of `[measures]`, `measure` is its
    name.
    """

    def __init__(self, problem: str, text: str, span: tuple[int, int], measure: str | None = None) -> None:
        super().__init__(problem)
        self.problem = problem
        self.text = text
        self.span = span
        self.measure = measure

    def __str__(self) -> str:
        """Returns the problem, and then an excerpt of the formula with `^` under the mistake if that is only a part."""
        start, end = self.span
        if end - start >= len(self.text):
            return self.problem
        excerpt_start = max(start - _EXCERPT_LEAD, 0)
        excerpt = self.text[excerpt_start : excerpt_start + _EXCERPT_LEAD + _MOST_MARKS]
        printable = "".join(character if character.isprintable() else "?" for character in excerpt)
        mark_count = min(max(end - start, 1), _MOST_MARKS)
        marks = " " * (start - excerpt_start) + "^" * mark_count
        return f"{self.problem} At character {start + 1}:\n    {printable}\n    {marks}"


@dataclass(frozen=True, eq=False)
class Node:
    """One node of a formula's tree.

    `kind` is `number`, `text`, `name`, `call` or `keyword`. An operator is a call whose `value` is its sign. `span` is
    the start and end of the node in the formula's text, and `parts` are a call's arguments.
    """

    kind: str
    value: Any
    span: tuple[int, int]
    parts: tuple["Node", ...] = ()


def parse(text: str) -> Node:
    """Returns the tree of a formula whose text is on one line."""
    if len(text) > MOST_CHARACTERS:
        problem = (
            f"the formula has {len(text):,} characters, and {MOST_CHARACTERS:,} are allowed. "
            "Name its parts in [measures]."
        )
        raise FormulaError(problem, "", (0, 0))
    # Most rules name one measure, and need not wait for the parser to be built.
    if re.fullmatch(rf"{NAME}(\.\w+)?", text) and text not in KEYWORDS:
        return Node("name", text, (0, len(text)))
    import lark

    try:
        tree: Node = _parser().parse(text)
    except lark.UnexpectedInput as error:
        token = getattr(error, "token", None)
        if token is not None and token.type == "$END":
            raise FormulaError(
                "the formula stops short. Finish it, or close its bracket.", text, (len(text),) * 2
            ) from None
        position = error.pos_in_stream or 0
        unexpected = str(token or text[position])
        problem = f"{unexpected[:20]!r} does not belong here. {_HINTS.get(unexpected, '')}".rstrip()
        raise FormulaError(problem, text, (position, position + len(unexpected))) from None
    return tree


@cache
def _parser() -> Any:
    import lark

    # Nodes are made as the parser goes, so no depth of brackets can exhaust the stack.
    return lark.Lark(_GRAMMAR, parser="lalr", lexer="basic", transformer=_NodeBuilder())


def _span(first: Any, last: Any) -> tuple[int, int]:
    """Returns where `first` starts and `last` ends in the text. Each is a node, or one of Lark's tokens."""
    start = first.span[0] if isinstance(first, Node) else first.start_pos
    end = last.span[1] if isinstance(last, Node) else last.end_pos
    return start, end


class _NodeBuilder:
    """Builds the nodes. Lark calls the method that has the name of each rule of the grammar, with the rule's parts."""

    def number(self, parts: list[Any]) -> Node:
        """Returns the node of a number. One that is too large for a float becomes NaN, which the checker refuses."""
        value = float(parts[0])
        return Node("number", value if math.isfinite(value) else math.nan, _span(parts[0], parts[0]))

    def text(self, parts: list[Any]) -> Node:
        return Node("text", str(parts[0])[1:-1], _span(parts[0], parts[0]))

    def name(self, parts: list[Any]) -> Node:
        return Node("name", str(parts[0]), _span(parts[0], parts[0]))

    def bracketed(self, parts: list[Any]) -> Node:
        return Node(parts[1].kind, parts[1].value, _span(parts[0], parts[2]), parts[1].parts)

    def call(self, parts: list[Any]) -> Node:
        return Node("call", str(parts[0]), _span(parts[0], parts[-1]), tuple(parts[2:-1]))

    def keyword(self, parts: list[Any]) -> Node:
        return Node("keyword", str(parts[0]), _span(*parts), (parts[1],))

    def unary(self, parts: list[Any]) -> Node:
        """Returns the node of `not x`, `-x` or `+x`. The last two become `0 - x` and `0 + x`."""
        sign = str(parts[0])
        span = _span(*parts)
        if sign == "not":
            return Node("call", sign, span, (parts[1],))
        return Node("call", sign, span, (Node("number", 0.0, span), parts[1]))

    def binary(self, parts: list[Any]) -> Node:
        return Node("call", str(parts[1]), _span(parts[0], parts[2]), (parts[0], parts[2]))

    def comparison(self, parts: list[Any]) -> Node:
        """Returns the node of a comparison, which may be chained: `a < b < c` becomes `a < b and b < c`."""
        chain = self.binary(parts[:3])
        for position in range(2, len(parts) - 1, 2):
            next_comparison = self.binary(parts[position : position + 3])
            chain = self.binary([chain, "and", next_comparison])
        return chain
