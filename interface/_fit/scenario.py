"""Estimates to a `scenario` section that reproduces the fit."""

from collections.abc import Mapping
from itertools import count

from sympy import Expr

from epilang._fit.prediction import Setting
from epilang._fit.unknowns import each_member, named, value_at
from epilang.compiler.ir.binding import rebind
from epilang.compiler.ir.groups import choices, family_of, member_of, quoted
from epilang.compiler.ir.keys import place_of
from epilang.compiler.ir.printing import to_epi
from epilang.compiler.ir.values import resolve


def section(setting: Setting, estimates: Mapping[Expr, float]) -> str:
    """Scenarios do not build on each other, so it repeats what the chosen one and the caller had set."""
    model = setting.model
    base = next((scenario for scenario in model.scenarios if scenario.name == setting.scenario), None)
    fixed = [member for key in setting.fixed for member in each_member(model, place_of(model, key))]
    lines: dict[Expr, str] = {}
    if base or fixed:
        given = {member_of(place, model.indices): value for place, value in estimates.items()}
        values, formulas = resolve(model, setting.scenario, {**setting.fixed, **given}), base.values if base else {}
        for place in (*(member for whole in formulas for member in each_member(model, whole)), *fixed):
            lines[place] = repr(value_at(model, values, place)).removesuffix(".0")
        # The formula of a parameter stays one, so that it goes on following what an event sets.
        own = {p: f for p, f in formulas.items() if family_of(p) not in model.states}
        for whole, formula in own.items():
            for place, at in zip(each_member(model, whole), choices(model.indices.get(whole, ())), strict=True):
                if place not in fixed and (place == whole or place not in own) and formula.free_symbols - at.keys():
                    lines[place] = to_epi(rebind(formula, at, ()), model.names, model)
    ranges = {p.symbol: (float(p.low), float(p.high)) for p in model.parameters if p.low or p.high.is_finite}
    for place, value in estimates.items():
        low, high = ranges.get(family_of(place), (-float("inf"), float("inf")))
        short = f"{value:.8g}"
        lines[place] = short if low < float(short) < high else repr(value).removesuffix(".0")
    names = ("fitted" + f"_{k}" * (k > 1) for k in count(1))
    name = next(name for name in names if all(scenario.name != name for scenario in model.scenarios))
    entries = [f"{_written(setting, place)} = {text}" for place, text in lines.items()]
    entries += [f"until {to_epi(base.until, model.names)}"] if base and base.until is not None else []
    return "".join([f"scenario {name}:\n", *(f"  {entry}\n" for entry in entries)])


def _written(setting: Setting, place: Expr) -> str:
    name, labels = named(setting.model, place)
    return f"{name}[{', '.join(map(quoted, labels))}]" if labels else str(name.name)
