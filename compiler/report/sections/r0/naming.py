"""What the parts of the section call the numbers and the flows."""

from collections.abc import Sequence

from sympy import Expr

from epilang.compiler.analysis import results
from epilang.compiler.analysis.results import Threshold
from epilang.compiler.ir.model import Flow
from epilang.compiler.report.typesetting.measure import LINE, width
from epilang.compiler.report.typesetting.notation import R0, subscript
from epilang.compiler.report.wording import agree, listing
from epilang.compiler.report.writer import Writer

AVERAGED = r"\bar{\mathcal{R}}_0"
BIRTHS = R0 + r"^{\mathrm{(b)}}"
MAX_ROUTES = 8


def block_name(threshold: Threshold, index: int) -> str:
    return R0 if len(threshold.blocks) == 1 else subscript(r"\mathcal{R}", index + 1)


def route_name(w: Writer, route: results.Route) -> str:
    return rf"{R0}^{{{w.tex(route.compartment)}}}"


def is_short(w: Writer, value: Expr) -> bool:
    return width(w.tex(value, flat=True)) < LINE / 3


def flows_phrase(w: Writer, flows: Sequence[Flow]) -> str:
    if len(flows) > MAX_ROUTES:
        return f"{len(flows)} flows into {w.names(dict.fromkeys(flow.target for flow in flows))}"
    phrases = (w.flow(flow) + f" at rate {w.math(flow.rate)}" * is_short(w, flow.rate) for flow in flows)
    return f"the {agree(len(flows), 'flow', 'flows')} {listing(phrases)}"
