"""R expressions as small trees. Text is only ever parsed here, never run."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, NoReturn

from r2mixed import limits
from r2mixed.errors import FormulaError
from r2mixed.formula.language.pasted import SYNONYMS, contrast_kind, plain_text

Kind = Literal["name", "number", "string", "word", "call", "brackets", "unary", "chain"]

# R's precedence, loosest first.
_BINARY = {
    **dict.fromkeys(("|", "||"), 1),
    "&": 2,
    **dict.fromkeys(("==", "!=", "<", ">", "<=", ">="), 4),
    **dict.fromkeys(("+", "-"), 5),
    **dict.fromkeys(("*", "/"), 6),
    **dict.fromkeys(("%in%", "%%", "%/%"), 7),
    ":": 8,
    "^": 10,
}
_UNARY = {"!": 3, "+": 9, "-": 9}
WORDS = ("TRUE", "FALSE", "NA", "Inf")
NAME = r"(?:[^\W\d_]|\.(?!\d))[\w.]*"
_QUALIFIED = rf"(?:(?:base|stats|splines|lme4|nlme|MASS|car|boot)::)?{NAME}"
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>{_QUALIFIED})
    |(?P<quoted>`(?:[^`\\]|\\.)+`)
    |(?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |(?P<symbol>%in%|%/%|%%|\|\||\*\*|[=!<>]=|[-+*/^:|&!<>~(),=$\[\]])""",
    re.VERBOSE | re.DOTALL,
)
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\", '"': '"', "'": "'", "`": "`"}
_HINTS = {
    "`": "A name in backticks is empty or never closed.",
    '"': "This quotation mark is never closed.",
    "'": "This quotation mark is never closed.",
}
_BACKTICKS = "Put a column name with spaces or symbols in backticks, as in `body mass`."


@dataclass(frozen=True)
class Node:
    """An expression. A chain holds all operands of a run such as `a + b - c`, so a long formula
    makes a wide tree and not a deep one."""

    kind: Kind
    text: str = ""  # the name, literal, function or unary operator
    children: tuple[Node, ...] = ()
    tags: tuple[str, ...] = ()  # a call's argument names ("" if none), or a chain's operators
    table: tuple[str, ...] = ()  # for a name such as `d$x`: the table, and the signs that follow it
    height: int = 0

    def walk(self) -> Iterator[Node]:
        yield self
        for child in self.children:
            yield from child.walk()

    def joins(self, *operators: str) -> bool:
        """Whether this is a chain of none but these operators."""
        return self.kind == "chain" and all(tag in operators for tag in self.tags)

    def calls(self, *functions: str) -> bool:
        return self.kind == "call" and self.function in functions

    @property
    def function(self) -> str:
        """The name that is called, as it is listed."""
        return SYNONYMS.get(self.text) or self.text.rpartition("::")[2]

    @property
    def bare(self) -> Node:
        """This expression without brackets round it."""
        return self.children[0].bare if self.kind == "brackets" else self


def branch(kind: Kind, text: str, children: list[Node], tags: list[str] | None = None) -> Node:
    """A node with children, refused if the tree grows too deep."""
    height = 1 + max((child.height for child in children), default=0)
    _check_depth(height)
    return Node(kind, text, tuple(children), tuple(tags or ()), height=height)


def _check_depth(depth: int) -> None:
    limits.check_limit(depth, limits.FORMULA_DEPTH, "levels of nesting in the formula")


def parse_formula(text: str, columns: Collection[str] = ()) -> tuple[Node, Node]:
    """The two sides of `response ~ terms`."""
    parser = _Parser(text, columns)
    tildes = sum(token[:2] == ("symbol", "~") for token in parser.tokens)
    if tildes != 1 or parser.sees("~"):
        raise FormulaError(
            "A formula is a response, one ~ and then the terms, as in y ~ x + (1 | group); "
            f"got {text[:80]!r}."
        )
    left = parser.expression()
    parser.expect("~")
    return left, parser.rest()


def parse_expression(text: str, columns: Collection[str] = ()) -> Node:
    """One expression, such as `log(area)`."""
    return _Parser(text, columns).rest()


def parse_arguments(text: str, columns: Collection[str] = ()) -> Node:
    """The inside of a call, in which one-sided formulas and quoted argument names may occur."""
    return _Parser(text, columns, arguments=True).arguments()


def _special(call: Node) -> Node:
    """patsy's `Q("a b")` is a name, and the `sum` of `C(f, sum)` is a word and no column."""
    if call.calls("C"):
        children = list(call.children)
        for place, child in enumerate(children[1:], 1):
            if (
                child.kind == "name"
                and re.fullmatch(_QUALIFIED, child.text)
                and contrast_kind(child.text)
            ):
                children[place] = Node("word", child.text)
        return replace(call, children=tuple(children))
    if call.text != "Q":
        return call
    if [child.kind for child in call.children] != ["string"] or not call.children[0].text:
        raise FormulaError('Q() takes the name of a column in quotes, as in Q("body mass").')
    return Node("name", call.children[0].text)


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Parser:
    """Precedence climbing over the tokens of one text."""

    def __init__(self, text: str, columns: Collection[str], arguments: bool = False) -> None:
        self.text, self.in_arguments = plain_text(text, columns), arguments
        self.tokens = list(self._scan())
        self.position = 0

    def _scan(self) -> Iterator[_Token]:
        if unreadable := re.search("[\0\ud800-\udfff]", self.text):
            self._fail(unreadable.start(), f"{unreadable[0]!r} is not a readable character.")
        start = 0
        while start < len(self.text):
            match = _TOKEN.match(self.text, start)
            if match is None:
                character = self.text[start]
                self._fail(start, f"Unexpected {character!r}. {_HINTS.get(character, _BACKTICKS)}")
            if match.lastgroup != "space":
                yield _Token(str(match.lastgroup), "^" if match[0] == "**" else match[0], start)
            start = match.end()
        yield _Token("end", "", start)

    def _fail(self, start: int, problem: str) -> NoReturn:
        near = self.text[max(0, start - 25) : start + 15]
        raise FormulaError(
            f"Cannot read the formula at character {start + 1}, in {near!r}. {problem}"
        )

    def _unexpected(self, token: _Token, wanted: str) -> NoReturn:
        found = repr(token.text[:40]) if token.text else "the end of the formula"
        hint = f" {_BACKTICKS}" if token.kind in ("name", "number") else ""
        self._fail(token.start, f"Expected {wanted} but found {found}.{hint}")

    def _next(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def sees(self, symbol: str, ahead: int = 0) -> bool:
        token = self.tokens[min(self.position + ahead, len(self.tokens) - 1)]
        return token[:2] == ("symbol", symbol)

    def expect(self, symbol: str) -> None:
        if not self.sees(symbol):
            self._unexpected(self._next(), f"an operator or {symbol!r}")
        self.position += 1

    def rest(self) -> Node:
        node = self.expression()
        if (token := self._next()).kind != "end":
            self._unexpected(token, "an operator such as +")
        return node

    def arguments(self) -> Node:
        end = self.tokens[-1]
        self.tokens[-1:] = [_Token("symbol", "", end.start), end]
        return self._call("", "", 0)

    def _precedence(self) -> int:
        return _BINARY.get(self.tokens[self.position].text, 0)

    def expression(self, floor: int = 0, depth: int = 0) -> Node:
        """The longest expression whose operators bind more tightly than `floor`."""
        _check_depth(depth)
        node = self._operand(depth)
        while self.sees("$") or self.sees("["):
            node = self._selection(node, depth)
        while (level := self._precedence()) > floor:
            operands = [node]
            operators: list[str] = []
            while self._precedence() == level:
                token = self._next()
                if operators and level == _BINARY["<"]:
                    self._fail(token.start, "Join two comparisons with &, as in a < x & x < b.")
                operators.append(token.text)
                # Only ^ groups to the right.
                operands.append(self.expression(level - (token.text == "^"), depth + 1))
            node = branch("chain", "", operands, operators)
        return node

    def _operand(self, depth: int) -> Node:
        token = self._next()
        if token.kind == "number":
            return Node("number", token.text)
        if token.kind == "string":
            return Node("string", self._unquote(token))
        if token.kind == "quoted":
            return Node("name", self._unquote(token))
        if token.kind == "name" and self.sees("("):
            self.position += 1
            return _special(self._call(token.text, ")", depth))
        if token.text == "[":  # Python's list
            return self._call("c", "]", depth)
        if token.kind == "name":
            return Node("word" if token.text in WORDS else "name", token.text)
        if token.text == "~" and self.in_arguments:
            return branch("unary", "~", [self.expression(0, depth + 1)])
        if token.text in _UNARY:
            return branch("unary", token.text, [self.expression(_UNARY[token.text], depth + 1)])
        if token.text != "(":
            self._unexpected(token, "a column, a number or '('")
        inner = self.expression(0, depth + 1)
        self.expect(")")
        return branch("brackets", "", [inner])

    def _selection(self, node: Node, depth: int) -> Node:
        """A column of a table, as in `d$x`, or columns of a matrix, as in `poly(x, 2)[, 1]`."""
        opening = self._next()
        signs = opening.text
        if signs == "[" and (self.sees("[") or self.sees(",")):
            signs += self._next().text
        index = self._operand(depth + 1) if signs == "$" else self.expression(0, depth + 1)
        for _ in range(signs.count("[")):
            self.expect("]")
        by_name = index.kind == "string" or (signs == "$" and index.kind == "name")
        if by_name and index.text and node.kind == "name" and not node.table:
            return Node("name", index.text, table=(node.text, signs))
        if signs != "[,":
            self._fail(
                opening.start,
                'Only columns can be selected, as in d$x, d[["x"]] or poly(x, 2)[, 1]. '
                "Select rows in the table before fitting.",
            )
        return branch("chain", "", [node, index], [signs])

    def _call(self, function: str, closing: str, depth: int) -> Node:
        arguments: list[Node] = []
        names = []
        while not self.sees(closing):
            if arguments and not self.sees(","):
                self._unexpected(self._next(), f"',' or {closing or '+'!r}")
            self.position += bool(arguments)
            token = self.tokens[self.position]
            quoted = self.in_arguments and token.kind in ("string", "quoted")
            named = (token.kind == "name" or quoted) and self.sees("=", 1)
            names.append((self._unquote(token) if quoted else token.text) if named else "")
            self.position += 2 * named
            arguments.append(self.expression(0, depth + 1))
        self.expect(closing)
        return branch("call", function, arguments, names)

    def _unquote(self, token: _Token) -> str:
        def unescape(match: re.Match[str]) -> str:
            if match[1] not in _ESCAPES:
                self._fail(token.start, f"Unknown escape {match[0]!r}; type the character itself.")
            return _ESCAPES[match[1]]

        return re.sub(r"\\(.)", unescape, token.text[1:-1], flags=re.DOTALL)
