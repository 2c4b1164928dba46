"""Libsbml's formulas to terms that use only what the language has, with function definitions written out."""

import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import libsbml

from epilang.compiler.sbml.terms import (
    ONE,
    PI,
    TIME,
    TWO,
    ZERO,
    Term,
    Unsupported,
    add,
    call,
    div,
    evaluate,
    inv,
    mul,
    name,
    neg,
    number,
    sub,
    substitute,
)  # fmt: skip

_MAX_WORK = 1_000_000  # parts of all the function calls of a file
_LONG = 8
_RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
_KINDS = {
    getattr(libsbml, key): key.removeprefix("AST_").lower().rpartition("_")[2]
    for key in dir(libsbml)
    if key.startswith(("AST_FUNCTION_", "AST_LOGICAL_", "AST_RELATIONAL_", "AST_CONSTANT_", "AST_NAME_"))
    or key in ("AST_PLUS", "AST_MINUS", "AST_TIMES", "AST_DIVIDE", "AST_POWER")
}
_TRUE, _FALSE = call(">", ONE, ZERO), call("<", ONE, ZERO)
exp, log, sqrt, sin, cos, tanh, floor = (
    partial(call, op) for op in ("exp", "log", "sqrt", "sin", "cos", "tanh", "floor")
)


def numeric(term: Term) -> Term:
    return call("if", term, ONE, ZERO) if term.is_condition else term


def condition(term: Term) -> Term:
    if term.op == "if" and term.args[1:] == (ONE, ZERO):
        return term.args[0]
    return term if term.is_condition else call("!=", term, ZERO)


def _joined(op: str, parts: list[Term]) -> Term:
    parts = [piece for part in parts for piece in part.parts(op)]
    return call(op, *parts) if len(parts) > 1 else parts[0] if parts else _TRUE if op == "and" else _FALSE


def _pieces(tests: list[Term], values: list[Term]) -> Term:
    """The value of the first test that holds, or else the last. A long list is halved, since brackets have a limit."""
    if not tests:
        return values[0]
    half = len(tests) // 2 if len(tests) > _LONG else 0
    first = tests[: half + 1]
    widening = all(
        a.op == b.op in ("<", "<=") and a.args[0] == b.args[0] and _below(a.args[1], b.args[1])
        for a, b in pairwise(first)
    )
    test = first[-1] if widening else _joined("or", first)
    return call("if", test, _pieces(tests[:half], values[: half + 1]), _pieces(tests[half + 1 :], values[half + 1 :]))


def _below(a: Term, b: Term) -> bool:
    return not a.names | b.names and evaluate(a, float) < evaluate(b, float)


def _truncated(x: Term) -> Term:
    return call("if", call("<", x, ZERO), neg(floor(neg(x))), floor(x))


def _sinh(x: Term) -> Term:
    return mul(tanh(x), _cosh(x))  # a difference of exponentials would cancel near 0


def _cosh(x: Term) -> Term:
    return div(add(exp(x), exp(neg(x))), TWO)


def _arcsinh(x: Term) -> Term:
    return log(add(x, sqrt(add(call("^", x, TWO), ONE))))


def _arccosh(x: Term) -> Term:
    return log(add(x, sqrt(sub(call("^", x, TWO), ONE))))


def _arctanh(x: Term) -> Term:
    return div(log(div(add(ONE, x), sub(ONE, x))), TWO)


def _factorial(x: Term) -> Term:
    if x.op != "number" or not x.text.isdigit() or int(x.text) > 170:
        raise Unsupported("uses `factorial` of what is not a small whole number, which the language does not have")
    return number(math.factorial(int(x.text)))


_UNARY: dict[str, Callable[[Term], Term]] = {
    **{op: partial(call, op) for op in ("exp", "abs", "sin", "cos", "tanh", "floor")},
    "ln": log,
    "log": lambda x: div(log(x), log(number(10))),
    "root": sqrt,
    "minus": neg,
    "ceiling": lambda x: neg(floor(neg(x))),
    "factorial": _factorial,
    "tan": lambda x: div(sin(x), cos(x)),
    "cot": lambda x: div(cos(x), sin(x)),
    "sec": lambda x: inv(cos(x)),
    "csc": lambda x: inv(sin(x)),
    "sinh": _sinh,
    "cosh": _cosh,
    "coth": lambda x: inv(tanh(x)),
    "sech": lambda x: inv(_cosh(x)),
    "csch": lambda x: inv(_sinh(x)),
    "arcsinh": _arcsinh,
    "arccosh": _arccosh,
    "arctanh": _arctanh,
    "arccsch": lambda x: _arcsinh(inv(x)),
    "arcsech": lambda x: _arccosh(inv(x)),
    "arccoth": lambda x: _arctanh(inv(x)),
}
_BINARY: dict[str, Callable[[Term, Term], Term]] = {
    "minus": sub,
    "divide": div,
    "power": lambda x, y: exp(y) if x == exp(ONE) else call("^", x, y),
    "log": lambda base, x: div(log(x), log(base)),
    "root": lambda degree, x: sqrt(x) if degree == TWO else call("^", x, inv(degree)),
    "quotient": lambda x, y: _truncated(div(x, y)),
    "rem": lambda x, y: sub(x, mul(y, _truncated(div(x, y)))),
}


class Translator:
    """`meaning` gives the term for an id, and `rate_of` that for the rate of change of a term."""

    def __init__(self, model: Any, meaning: Callable[[str], Term], rate_of: Callable[[Term], Term]) -> None:
        self._functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._meaning, self._rate_of = meaning, rate_of
        self._pi = number(math.pi) if model.getElementBySId("pi") else PI
        self._bodies: dict[str, Term | Unsupported] = {}
        self._work = 0
        self.incomplete = False  # whether a `piecewise` had no `otherwise`

    def __call__(self, node: Any, local: Mapping[str, Term]) -> Term:
        if node is None:
            raise Unsupported("has no formula")
        if node.isNumber():
            return _number(node)
        if node.getType() == libsbml.AST_NAME:
            return local.get(node.getName()) or self._meaning(node.getName())
        args = [self(child, local) for child in _operands(node)]
        if node.getType() == libsbml.AST_FUNCTION:
            return self._call(node.getName(), [numeric(argument) for argument in args])
        kind = _KINDS.get(node.getType()) or node.getName() or "lambda"
        if kind == "piecewise":
            self.incomplete |= len(args) % 2 == 0
            otherwise = numeric(args.pop()) if len(args) % 2 else ZERO
            return _pieces(list(map(condition, args[1::2])), [*map(numeric, args[::2]), otherwise])
        if node.isLogical() or kind == "implies":
            return _logical(kind, [condition(argument) for argument in args])
        return self._arithmetic(kind, [numeric(argument) for argument in args])

    def _arithmetic(self, kind: str, args: list[Term]) -> Term:
        constants = {"time": TIME, "pi": self._pi, "e": exp(ONE), "true": _TRUE, "false": _FALSE}
        if kind in constants or kind == "avogadro":
            return constants.get(kind, number(6.02214179e23))  # the value that SBML fixes
        if kind in ("plus", "times"):
            return add(*args) if kind == "plus" else mul(*args)
        if kind in _RELATIONS:
            return _joined("and", [call(_RELATIONS[kind], *pair) for pair in pairwise(args)])
        if kind in ("min", "max") and args:
            return reduce(partial(call, kind), args)
        if kind == "of" and len(args) == 1:
            return self._rate_of(args[0])
        if kind in _UNARY and len(args) == 1:
            return _UNARY[kind](*args)
        if kind in _BINARY and len(args) == 2:
            return _BINARY[kind](*args)
        if kind in (*_UNARY, *_BINARY, "min", "max"):
            raise Unsupported(f"gives `{kind}` {len(args)} values")
        raise Unsupported(f"uses `{kind}`, which the language does not have")

    def _call(self, called: str, args: list[Term]) -> Term:
        if (function := self._functions.get(called)) is None:
            raise Unsupported(f"calls `{called}`, which the file does not define")
        if len(args) != function.getNumArguments():
            raise Unsupported(f"gives `{called}` {len(args)} values, but it takes {function.getNumArguments()}")
        # COPASI writes what older SBML lacks as a function with a stand-in body, and says in an annotation what it is.
        annotation = function.getAnnotationString()
        if "sbml.org/annotations/distribution" in annotation:
            raise Unsupported(f"draws a random number with `{called}`, which the language cannot do")
        body = self._body(function)
        if len(args) == 1 and ("wiki/Derivative" in annotation or (called == "rateOf" and body.text == "NaN")):
            return self._rate_of(args[0])
        if self._work > _MAX_WORK:
            raise Unsupported("is too large: the functions of this file cannot all be written out")
        result = substitute(body, lambda leaf: args[int(leaf.text)] if leaf.text.isdigit() else leaf)
        self._work += body.size + result.size
        return result

    def _body(self, function: Any) -> Term:
        """It is translated once, with the arguments' positions for their names."""
        called = function.getId()
        if called not in self._bodies:
            self._bodies[called] = Unsupported(f"calls `{called}`, which calls itself")
            places = {function.getArgument(k).getName(): name(str(k)) for k in range(function.getNumArguments())}
            try:
                self._bodies[called] = self(function.getBody(), places)
            except Unsupported as fault:
                self._bodies[called] = fault
        if isinstance(body := self._bodies[called], Unsupported):
            raise body
        return body


def _number(node: Any) -> Term:
    if node.isRational():
        return div(number(node.getNumerator()), number(node.getDenominator()))
    if node.getType() == libsbml.AST_REAL_E and abs(node.getExponent()) < 1000:
        return number(Decimal(repr(node.getMantissa())).scaleb(node.getExponent()))
    return number(node.getInteger() if node.isInteger() else node.getReal())


def _operands(node: Any) -> list[Any]:
    """Libsbml reads a sum or a product as a chain of pairs."""
    found, pending = [], [node]
    while pending:
        part = pending.pop()
        if part is node or part.getType() == node.getType() in (libsbml.AST_PLUS, libsbml.AST_TIMES):
            pending += map(part.getChild, reversed(range(part.getNumChildren())))
        else:
            found.append(part)
    return found


def _logical(kind: str, args: list[Term]) -> Term:
    if kind in ("and", "or"):
        return _joined(kind, args)
    if kind == "xor":
        return call("==", call("mod", add(*map(numeric, args)), TWO), ONE) if len(args) > 2 else _xor(*args)
    if len(args) != (1 if kind == "not" else 2):
        raise Unsupported(f"gives `{kind}` {len(args)} values")
    return _joined("or", [call("not", args[0]), *args[1:]])


def _xor(a: Term = _FALSE, b: Term = _FALSE) -> Term:
    return call("or", call("and", a, call("not", b)), call("and", b, call("not", a)))
