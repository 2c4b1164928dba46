"""Small SBML documents from a few words, and their curves by libRoadRunner and by epilang."""

import numpy as np
import pytest

import epilang

libsbml = pytest.importorskip("libsbml")

from epilang.compiler.sbml.reading import read_sbml  # noqa: E402


def put(element, **attributes):
    for key, value in attributes.items():
        getattr(element, f"set{key[0].upper()}{key[1:]}")(value)
    return element


def math(text):
    node = libsbml.parseL3Formula(str(text))
    assert node is not None, text
    return node


def sbml(
    species=None, reactions=(), parameters=None, volumes=None, rules=(), starts=None, events=(), functions=None,
    level=(3, 2), **attributes,
):  # fmt: skip
    """A reaction is `2 A + B -> C; rate; k=1`, a rule `x = f`, `x' = f` or `0 = f`, an event `(test, sets, more)`."""
    document = libsbml.SBMLDocument(*level)
    model = put(document.createModel(), id="m", **attributes)
    varying = {rule.split()[0].rstrip("'") for rule in rules} | {key for event in events for key in event[1]}
    for key, body in (functions or {}).items():
        put(model.createFunctionDefinition(), id=key, math=math(body))
    volumes = volumes or {"c": 1}
    for key, size in volumes.items():
        put(model.createCompartment(), id=key, size=size, constant=key not in varying, spatialDimensions=3)
    plain = dict(compartment=next(iter(volumes)), hasOnlySubstanceUnits=False, boundaryCondition=False, constant=False)
    for key, given in (species or {"A": 10, "B": 1}).items():
        given = given if isinstance(given, dict) else {"initialConcentration": given}
        put(model.createSpecies(), id=key, **plain | given)
    for key, value in (parameters or {}).items():
        put(model.createParameter(), id=key, constant=key not in varying, **{} if value is None else {"value": value})
    for key, value in (starts or {}).items():
        put(model.createInitialAssignment(), symbol=key, math=math(value))
    for rule in rules:
        left, right = rule.split(" = ", 1)
        if left == "0":
            put(model.createAlgebraicRule(), math=math(right))
        else:
            made = model.createRateRule() if left.endswith("'") else model.createAssignmentRule()
            put(made, variable=left.rstrip("'"), math=math(right))
    for k, reaction in enumerate(reactions):
        _reaction(put(model.createReaction(), id=f"r{k}", reversible=True, fast=False), *reaction.split("; "))
    for k, event in enumerate(events):
        _event(put(model.createEvent(), id=f"e{k}"), *event[:2], **dict(*event[2:]))
    return libsbml.writeSBMLToString(document)


def _reaction(made, arrow, rate, *local):
    for side, create in zip(arrow.split("->"), (made.createReactant, made.createProduct), strict=True):
        for words in filter(None, map(str.split, side.split("+"))):
            end = put(create(), species=words[-1], constant=True, stoichiometry=1)
            if words[1:]:
                put(end, **{"id": words[0]} if words[0].isalpha() else {"stoichiometry": float(words[0])})
    law = put(made.createKineticLaw(), math=math(rate))
    for key, value in (entry.split("=") for entry in local):
        put(law.createLocalParameter() if law.getLevel() == 3 else law.createParameter(), id=key, value=float(value))


def _event(made, trigger, sets, early=True, initial=True, persistent=True, delay=None, priority=None):
    made.setUseValuesFromTriggerTime(early)
    put(made.createTrigger(), math=math(trigger), initialValue=initial, persistent=persistent)
    if delay is not None:
        put(made.createDelay(), math=math(delay))
    if priority is not None:
        put(made.createPriority(), math=math(priority))
    for key, value in sets.items():
        put(made.createEventAssignment(), variable=key, math=math(value))


def converted(xml):
    return read_sbml(xml.encode(), "m.xml").text


def solve(text, times, **more):
    return epilang.parse(text).compile().solve(times, engine="scipy", **more)


def simulate(xml, times):
    """The floating species as the model's maths means them."""
    runner = pytest.importorskip("roadrunner").RoadRunner(xml)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-14
    runner.integrator.maximum_num_steps = 10**6
    document = libsbml.readSBMLFromString(xml)
    floating = [one for one in document.getModel().getListOfSpecies() if not one.getBoundaryCondition()]
    columns = [one.getId() if one.getHasOnlySubstanceUnits() else f"[{one.getId()}]" for one in floating]
    table = np.array(runner.simulate(times[0], times[-1], len(times), columns))
    return {one.getId(): column for one, column in zip(floating, table.T, strict=True)}


def assert_close(found, expected, name=""):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * abs(expected).max() + 1e-13, err_msg=name)


def assert_same_curves(xml, until=10):
    times, text = np.linspace(0, until, 21), converted(xml)
    solution = solve(text, times)
    for key, column in simulate(xml, times).items():
        assert_close(solution[key], column, f"{key} in\n{text}")
