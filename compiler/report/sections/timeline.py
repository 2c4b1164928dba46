"""The part of the model that is tied to the clock: its events and its series."""

from collections.abc import Iterator
from functools import partial

from sympy import Basic

from epilang.compiler.ir.groups import Data, Listed, Member, Series
from epilang.compiler.ir.model import Event, Move, Set
from epilang.compiler.report.document import Block, Code, Figure, Items, Prose, Text, paragraph, prose
from epilang.compiler.report.figures import plots_groups
from epilang.compiler.report.typesetting.indexed import Indexed
from epilang.compiler.report.typesetting.measure import LINE, width
from epilang.compiler.report.wording import agree, counted
from epilang.compiler.report.writer import Writer


def write(w: Writer) -> Iterator[Block]:
    model = w.written
    if model.events:
        text = f"The model has {counted(len(model.events), 'event')}."
        text += " The actions of an event are taken in order." * any(event.actions[1:] for event in model.events)
        moves = any(isinstance(action, Move) for event in model.events for action in event.actions)
        yield paragraph(text + " A move never takes more than there is." * moves)
        yield Items(tuple(_event(w, event) for event in model.events))
    for k, definition in enumerate((d for d in model.definitions if isinstance(d.value, Series)), 1):
        series, name = definition.value, w.math(definition.symbol)
        count = len(series.times)
        between = "joined by straight lines" if series.linear else "each of which holds until the next"
        yield paragraph(
            f"The series {name}",
            Text(f" ({definition.description})" * bool(definition.description)),
            f" in @fig:series-{k} has {counted(count, 'value')} from {w.moment(series.times[0])} to "
            f"{w.moment(series.times[-1])}{agree(count, '', ', ' + between)}. Outside that span the nearest one holds.",
        )
        draw = partial(plots_groups.series, model, series.times, series.levels, series.linear, name)
        yield Figure(f"fig:series-{k}", prose(f"The series {name}."), draw)


def _event(w: Writer, event: Event) -> Prose:
    """As it was typed, if a formula in it is too large for a line of text."""
    formulas: list[Basic] = [part for part in (event.time, event.period, event.condition) if part is not None]
    formulas += [action.amount if isinstance(action, Move) else action.value for action in event.actions]
    if any(
        part.has(Data, Listed) or width(w.math(part)) > LINE * 0.7 or r"\begin" in w.math(part) for part in formulas
    ):
        return (Code(event.text),)
    if event.time is None:
        occasion = f"Each time that {w.math(event.condition)} becomes true"
    else:
        occasion = f"At {w.moment(float(event.time)) if event.time.is_number else f'$t = {w.math(event.time)[1:]}'}"
    if event.period is not None:
        occasion += f", and then every {w.span(float(event.period) if event.period.is_number else event.period)}"
    return prose(f"{occasion}: {'; '.join(_action(w, action) for action in event.actions)}.")


def _action(w: Writer, action: Set | Move) -> str:
    if isinstance(action, Move):
        return f"move {w.math(action.amount)} from {w.math(action.source)} to {w.math(action.target)}"
    if isinstance(action.place, Member) or not w.written.indices[action.place]:
        return f"set {w.math(action.place)} to {w.math(action.value)}"
    indexed = Indexed(w.written)
    return f"set every {w.math(indexed.typical(action.place))} to {w.math(indexed.value(action.place, action.value))}"
