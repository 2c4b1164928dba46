"""Names to positions: the members of families, the totals of stages, and labelled flows."""

import collections
import difflib
import functools
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

Groups = Sequence[Sequence[str]]  # the labels along each axis
_Axes = Sequence[Mapping[str, int]]  # the same, with their positions


class Layout:
    """The state is family by family and row by row, and so are the flows."""

    def __init__(
        self,
        families: Collection[str],
        groups: Mapping[str, Groups],
        stages: Mapping[str, Sequence[str]],
        flows: Sequence[tuple[str | None, Groups]],
        ends: Any,  # the positions of the flows' sources and of their targets, with -1 for none
    ) -> None:
        self.stages, self.groups, self._flows, self.ends = stages, groups, flows, ends.astype(int)
        self.shapes = {name: tuple(map(len, axes)) for name, axes in groups.items()}
        self._axes: dict[str, _Axes] = {}
        self.spans: dict[str, range] = {}
        names: list[str] = []
        for family in families:
            members = self.members(family)
            self.spans[family] = range(len(names), len(names) + len(members))
            names += members
        self.compartments = tuple(names)
        if len(set(names)) < len(names):
            [(name, _)] = collections.Counter(names).most_common(1)
            raise ValueError(f"two members are both written `{name}`; take the commas out of the groups' labels")

    def members(self, family: str) -> list[str]:
        if family not in self.groups:
            return [family]
        stem, stage = _stem_and_stage(family)
        return [f"{stem}[{','.join(labels)}]" for labels in itertools.product(*self.groups[family], *stage)]

    def member_name(self, family: str, position: Sequence[int]) -> str:
        stem, stage = _stem_and_stage(family)
        labels = [axis[k] for axis, k in zip(self.groups.get(family, ()), position, strict=True)]
        return f"{stem}[{','.join([*labels, *(k for [k] in stage)])}]" if labels else family

    def member(self, name: object) -> tuple[str, tuple[int, ...]] | None:
        """The family of a member such as `C[child,adult]`, and its position there."""
        stem = str(name).partition("[")[0]
        for family in (stem, *self.stages.get(stem, ())):
            if family in self.groups:
                if family not in self._axes:
                    self._axes[family] = _numbered([*self.groups[family], *_stem_and_stage(family)[1]])
                if position := _position(str(name), self._axes[family]):
                    return family, position[: len(self.groups[family])]
        return None

    def places(self, family: str, position: tuple[int, ...]) -> range:
        """Where a compartment or a family lies in the state; nowhere for a parameter."""
        span = self.spans.get(family, range(0))
        return span[np.ravel_multi_index(position, self.shapes[family]) :][:1] if position else span

    def flow(self, j: int) -> str:
        source, target = ("outside" if i < 0 else self.compartments[i] for i in self.ends[:, j])
        return f"the flow from {source} to {target}"

    def like(self, name: object) -> list[str]:
        """Members to suggest for a name that is none."""
        stem = str(name).partition("[")[0]
        return self.members(stem) if 0 < math.prod(self.shapes.get(stem, (0,))) <= 10_000 else []

    @functools.cached_property
    def shown(self) -> dict[str, list[int]]:
        """The columns of a table, and the compartments that each adds up: stages give way to their total."""
        totals = {stage: total for total, stages in self.stages.items() for stage in stages}
        columns: dict[str, list[int]] = {}
        for family, span in self.spans.items():
            for name, i in zip(self.members(totals.get(family, family)), span, strict=True):
                columns.setdefault(name, []).append(i)
        return columns

    @functools.cached_property
    def columns(self) -> dict[str, list[int]]:
        """The same for every name that a solution answers to."""
        families = {family: list(span) for family, span in self.spans.items()}
        totals = {total: [i for stage in stages for i in self.spans[stage]] for total, stages in self.stages.items()}
        return families | totals | {name: [i] for i, name in enumerate(self.compartments)} | self.shown

    def flows(self, name: str) -> list[int]:
        """The flows that a label such as `infection` or `infection[child]` stands for."""
        found: list[int] = []
        offset, stem = 0, name.partition("[")[0]
        for label, groups in self._flows:
            shape = list(map(len, groups))
            if label == name:
                found += range(offset, offset + math.prod(shape))
            elif label == stem and (position := _position(name, _numbered(groups))):
                found.append(offset + sum(k * math.prod(shape[axis + 1 :]) for axis, k in enumerate(position)))
            offset += math.prod(shape)
        if not found:
            known = [label for label, _ in self._flows if label is not None]
            for groups in (groups for label, groups in self._flows if label == stem and groups):
                known += (f"{stem}[{','.join(k)}]" for k in itertools.islice(itertools.product(*groups), 10_000))
            raise ValueError(f"`{name}` is no label of a flow; {advice(name, dict.fromkeys(known))}")
        return found


def advice(wrong: object, names: Collection[str]) -> str:
    text = str(wrong)
    close = (
        [name for name in names if name.lower() == text.lower()]
        or difflib.get_close_matches(text, names, n=1)
        or sorted((name for name in names if text.startswith(name)), key=len, reverse=True)
    )
    if close:
        return f"did you mean `{close[0]}`?"
    return "the model has " + (abridged([f"`{name}`" for name in names]) or "none")


def abridged(names: Sequence[str]) -> str:
    return ", ".join([*names[:24], "...", names[-1]] if len(names) > 30 else names)


def _stem_and_stage(family: str) -> tuple[str, Groups]:
    """The family `E[2]` is a stage, which its members name last: `E[child,2]`."""
    stem, _, stage = family.removesuffix("]").partition("[")
    return stem, [[stage]] if stage else []


def _numbered(groups: Groups) -> _Axes:
    return [{label: k for k, label in enumerate(axis)} for axis in groups]


def _position(name: str, groups: _Axes) -> tuple[int, ...] | None:
    return _match(name.partition("[")[2][:-1].split(","), groups) if name.endswith("]") else None


def _match(parts: list[str], groups: _Axes) -> tuple[int, ...] | None:
    """A label may itself hold commas, and may be quoted as it is in a model."""
    if not parts or not groups:
        return None if parts or groups else ()
    for count in range(1, len(parts) + 1):
        text = ",".join(parts[:count])
        for label in (text, text.strip().strip('"')):
            if label in groups[0] and (rest := _match(parts[count:], groups[1:])) is not None:
                return groups[0][label], *rest
    return None
