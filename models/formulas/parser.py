"""Text to expression tree, by precedence climbing. The text is never run as code."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Container
from typing import NamedTuple

from ..errors import ModelError, shorten, suggest
from ..limits import MAX_NESTING, MAX_THEORY_OPERATIONS, MAX_TREE_DEPTH
from .expression import COMPARISONS, FUNCTIONS, RESERVED, Call, Expression, Name, Number

_PASTED_SIGNS = str.maketrans(
    {**dict.fromkeys("−–‐‑", "-"), **dict.fromkeys("×·⋅∙•∗", "*"), **dict.fromkeys("÷∕⁄", "/")}
    | {"≤": "<=", "≥": ">=", "≠": "!=", "\u200b": "", "\ufeff": ""}
)
_SUPERSCRIPTS = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<sign>\*\*|<=|>=|==|!=|[-+*/^(),<>])|(?P<other>\S)"
)
_PREFIXED = re.compile(r"\b(?:np|numpy|jnp|math|Math|sp|sympy|scipy)\.([^\W\d]\w*)")
_AT_TIME = re.compile(r"\b([^\W\d]\w*)\s*(?:\(\s*t\s*\)|\[\s*[tn]\s*\])")
_DELAYED = re.compile(r"\b([^\W\d]\w*+)\s*+(?:\(\s*+t|\[\s*+[tn])\s*+-")
# Unicode's normal form sorts each run of accents in quadratic time, so a long text is taken word by word.
_WORD = re.compile(r"[^\s()*+/-]{1,100}|\s")
# A chained comparison uses its middle term twice, so chains inside chains would double a tree again and again.
_MOST_NODES_PER_TOKEN = 4
_MOST_TOKENS = 4 * MAX_THEORY_OPERATIONS  # an operator, an operand and two brackets for each operation
_INSTEAD = {
    "=": "Write == to compare, and only the right-hand side of an equation.",
    "%": "Write mod(a, b) for a remainder, and 0.05 for 5%.",
    "&": "Write and.",
    "|": "Write or, or abs(x).",
    "√": "Write sqrt(x).",
    **dict.fromkeys("[]{}", "Use round brackets."),
}
_OTHER_SPELLINGS = {
    "ln": "log",
    "arctan": "atan",
    "pow": "x^y",
    "if": "where(test, a, b)",
    "ifelse": "where(test, a, b)",
}

_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_BINARY = {
    "or": ("or", _OR),
    "and": ("and", _AND),
    **{sign: (op, _COMPARE) for sign, op in COMPARISONS.items()},
    "+": ("add", _SUM),
    "-": ("sub", _SUM),
    "*": ("mul", _PRODUCT),
    "/": ("div", _PRODUCT),
    "^": ("pow", _POWER),
    "**": ("pow", _POWER),
}


class _Token(NamedTuple):
    kind: str
    text: str


def normal_name(name: str) -> str:
    """One spelling for names that look alike: µ and μ, β₀ and β0."""
    if name.isascii():
        return name.strip()
    return _WORD.sub(lambda word: unicodedata.normalize("NFKC", word[0]), name).strip()


def plain_signs(text: str) -> str:
    """A formula with the signs of a keyboard in place of those pasted from a paper, such as − and ²."""
    return normal_name(_SUPERSCRIPTS.sub(lambda power: f"^({power.group()})", text)).translate(_PASTED_SIGNS)


def parse_expression(text: str, declared: Container[str] = ()) -> Expression:
    """Parse `text`, or raise a ModelError that says what to change.

    Powers bind tighter than a sign and group to the right, and `a < b < c` means both comparisons.
    `declared` holds the model's names, of which π may be one; otherwise π is the constant.
    """
    return _Parser(text, declared).parse()


def _refuse_other_notations(text: str, declared: Container[str]) -> None:
    if prefixed := _PREFIXED.search(text):
        name = prefixed[1]
        plain = {"pi": "pi", "e": "exp(1)"}.get(name.lower()) or f"{shorten(name)}(...)"
        raise ModelError(f"Write {plain} without the prefix, in place of {shorten(prefixed[0])}.")
    for timed in _AT_TIME.finditer(text):
        if timed[1] in declared:
            raise ModelError(f"Write just {timed[1]}, not {shorten(timed[0])}: a name stands for its current value.")
    for delayed in _DELAYED.finditer(text):
        if delayed[1] in declared:
            raise delay_refusal(delayed[1])


def delay_refusal(name: str) -> ModelError:
    """The error for a past value of `name`, with the linear chain that stands in for it."""
    first, second, third = (f"{name}_{stage}" for stage in (1, 2, 3))
    return ModelError(
        f"Delays such as {name}(t - tau) are not supported. In a flow, a chain of stages stands in for one: add states "
        f'with {first} = "3/tau*({name} - {first})", {second} = "3/tau*({first} - {second})" and '
        f'{third} = "3/tau*({second} - {third})", and use {third}. More stages make the delay sharper. '
        f'In a map, a state with {first} = "{name}" holds the last value. To multiply, write {name}*(t - ...).'
    )


def _tokens(text: str, declared: Container[str]) -> list[_Token]:
    plain = plain_signs(text)
    _refuse_other_notations(plain, declared)
    tokens: list[_Token] = []
    for match in _TOKEN.finditer(plain):
        if len(tokens) > _MOST_TOKENS:
            raise ModelError(f"This formula has more than {_MOST_TOKENS:,} parts. Simplify it.")
        kind = str(match.lastgroup)
        word = match.group()
        if kind == "other":
            raise ModelError(f"The character {word!r} has no meaning here. {_INSTEAD.get(word, 'Remove it.')}")
        tokens.append(_Token("sign" if word in ("and", "or", "not") else kind, word))
    return [*tokens, _Token("end", "")]


class _Parser:
    def __init__(self, text: str, declared: Container[str]):
        self.text = shorten(text)
        self.declared = declared
        self.tokens = _tokens(text, declared)
        self.position = 0
        self.nesting = 0
        self.depths: dict[int, int] = {}
        self.sizes: dict[int, int] = {}

    @property
    def ahead(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        token = self.ahead
        if token.kind != "end":
            self.position += 1
        return token

    def parse(self) -> Expression:
        if self.ahead.kind == "end":
            raise ModelError("The expression is empty. Write a number or a formula.")
        tree = self.expression(0)
        if self.ahead.kind != "end":
            raise self.unexpected()
        return tree

    def call(self, op: str, *args: Expression) -> Call:
        node = Call(op, args)
        self.depths[id(node)] = 1 + max((self.depths.get(id(arg), 0) for arg in args), default=0)
        if self.depths[id(node)] > MAX_TREE_DEPTH:
            raise ModelError(f"The expression chains more than {MAX_TREE_DEPTH} operations. Move parts to definitions.")
        self.sizes[id(node)] = 1 + sum(self.sizes.get(id(arg), 1) for arg in args)
        if self.sizes[id(node)] > _MOST_NODES_PER_TOKEN * len(self.tokens):
            raise ModelError("Chained comparisons are nested too deep here. Move parts to definitions.")
        return node

    def expression(self, floor: int) -> Expression:
        self.nesting += 1
        if self.nesting > 2 * MAX_NESTING:  # a bracket and the operator before it each count once
            raise ModelError(f"The expression is nested more than {MAX_NESTING} deep. Move parts to definitions.")
        left = self.operand()
        compared: Expression | None = None
        while self.ahead.text in _BINARY and _BINARY[self.ahead.text][1] > floor:
            op, level = _BINARY[self.take().text]
            right = self.expression(_SIGN - 1 if level == _POWER else level)
            if level == _COMPARE and compared is not None:
                left = self.call("and", left, self.call(op, compared, right))
            else:
                left = self.call(op, left, right)
            compared = right if level == _COMPARE else None
        self.nesting -= 1
        return left

    def operand(self) -> Expression:
        token = self.take()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise ModelError(f"{shorten(token.text)} overflows: the largest number is about 1.8e308.")
            return Number(float(token.text))
        if token.kind == "name":
            return self.named(token.text)
        if token.text == "(":
            inner = self.expression(0)
            self.close()
            return inner
        if token.text == "+":
            return self.expression(_SIGN)
        if token.text == "-":
            return self.call("neg", self.expression(_SIGN))
        if token.text == "not":
            return self.call("not", self.expression(_NOT))
        place = f"before {token.text}" if token.text else "at the end"
        raise ModelError(f"A number or a name is missing {place} in {self.text}.")

    def named(self, name: str) -> Expression:
        if name == "pi" or (name == "π" and name not in self.declared):
            return self.call("pi")
        if self.ahead.text != "(":
            if name in FUNCTIONS and name in RESERVED:
                raise ModelError(f"{name} is a function. Write {name}(...).")
            return Name(name)
        if name in self.declared:
            raise ModelError(f"{name} is not a function. To multiply, write {name}*(...); for its value, just {name}.")
        if name == "delay":
            self.take()
            raise delay_refusal(self.ahead.text if self.ahead.text in self.declared else "I")
        if name not in FUNCTIONS:
            remedy = f"write {_OTHER_SPELLINGS[name]}." if name in _OTHER_SPELLINGS else suggest(name, FUNCTIONS)
            raise ModelError(f"{shorten(name)} is not a function; {remedy}")
        args: list[Expression] = []
        while not args or self.ahead.text == ",":
            self.take()
            args.append(self.expression(0))
        self.close()
        least, most = FUNCTIONS[name]
        if not least <= len(args) <= (most or len(args)):
            wanted = "1 argument" if least == 1 else f"{least} arguments"
            if most is None:
                wanted += " or more"
            raise ModelError(f"{name} takes {wanted}, and has {len(args)}. Decimals are written with a point: 0.5.")
        return self.call(name, *args)

    def close(self) -> None:
        if self.ahead.kind == "end":
            raise ModelError(f"A bracket is left open in {self.text}. Add the missing ).")
        if self.ahead.text != ")":
            raise self.unexpected()
        self.take()

    def unexpected(self) -> ModelError:
        before = self.tokens[self.position - 1]
        found = self.take()
        if found.text == "," and before.kind == self.ahead.kind == "number":
            whole = shorten(before.text)
            part = shorten(self.ahead.text)
            return ModelError(f"{whole},{part} is ambiguous. Write {whole}.{part} for a decimal, or drop the comma.")
        if found.text == ")":
            return ModelError(f"A bracket closes that was never opened in {self.text}. Remove it, or add a (.")
        if found.text in (",", "not"):
            return ModelError(f"'{found.text}' is out of place in {self.text}. Remove it.")
        left = shorten(before.text)
        right = shorten(found.text)
        return ModelError(f"An operator is missing between {left} and {right}. To multiply, write {left}*{right}.")
