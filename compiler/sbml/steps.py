"""Keeps `if` out of the conditions of other `if`s, where the compiler's time doubles with each one."""

from functools import cache, reduce

from epilang.compiler.sbml.system import System
from epilang.compiler.sbml.terms import COMPARISONS, ONE, ZERO, Term, add, call, mul, neg, sub

_FEW = 3
_TOO_MANY = 7


def flatten_conditions(system: System, others: list[Term]) -> None:
    """Where a comparison rests on many `if`s, writes those of the rules with `floor`. Refuses if many remain."""
    rules = {q.name: q for q in system.quantities.values() if q.kind == "rule" and q.value}

    @cache
    def named(text: str) -> int:
        return choices(rules[text].value or ZERO) if text in rules else 0

    def choices(term: Term) -> int:
        return sum((part.op == "if") + named(part.text) for part in term.walk())

    def crowded(limit: int) -> list[Term]:
        terms = (*others, *(term for q in system.quantities.values() for term in (q.value, q.rate) if term))
        tests = (part.args[0] for term in terms for part in term.walk() if part.op == "if")
        return [part for test in tests for part in test.walk() if part.op in COMPARISONS and choices(part) > limit]

    for text in {text for part in crowded(_FEW) for text in system.reads(part)} & rules.keys():
        rules[text].value = _without_if(rules[text].value or ZERO)
    named.cache_clear()
    for part in crowded(_TOO_MANY):
        system.faults.append((0, f"the condition `{str(part)[:80]}` rests on over {_TOO_MANY} uses of `piecewise`"))


def _without_if(term: Term) -> Term:
    if not term.args:
        return term
    args = [_without_if(argument) for argument in term.args]
    # Both branches are then worked out, so each must always have a value.
    if term.op == "if" and not any(p.op in ("inv", "^", "log", "sqrt", "exp") for a in args[1:] for p in a.walk()):
        holds = _step(args[0])
        return add(mul(holds, args[1]), mul(sub(ONE, holds), args[2]))
    return add(*args) if term.op == "+" else call(term.op, *args)


def _step(test: Term) -> Term:
    """Exactly 1 where the condition holds, and 0 elsewhere."""
    op, args = test.op, test.args
    if op in ("and", "or"):
        return reduce(mul if op == "and" else lambda a, b: call("max", a, b), map(_step, args))
    if op == "not":
        return sub(ONE, _step(args[0]))
    if op in ("<", ">"):
        low, high = args if op == "<" else args[::-1]
        return neg(call("floor", call("max", neg(ONE), call("min", ZERO, sub(low, high)))))
    if op == "!=":
        return add(_step(call("<", *args)), _step(call(">", *args)))
    return sub(ONE, _step(call({"<=": ">", ">=": "<", "==": "!="}[op], *args)))
