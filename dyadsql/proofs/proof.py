"""Defines `Proof`, and renders it as a text tree, a dictionary or a Graphviz graph."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from typing import Any

Step = dict[str, Any]
_DEEPEST_INDENT = 60


class Proof:
    """A fact's derivation. `str` gives a tree; `to_dict` and `to_dot` give the same for programs and for Graphviz.

    `certain` is None if the run ended before it knew. Only a certain fact has steps, and even it has none if the time
    ran out before they were found. One that is not certain has `why_not`, which is a tree of what stands in its way.
    """

    def __init__(
        self,
        fact: str,
        certain: bool | None,
        steps: list[Step],
        invented: list[dict[str, Any]],
        why_not: Sequence[Step] = (),
    ) -> None:
        self.fact = fact
        self.certain = certain
        self._steps, self._why_not = steps, list(why_not)
        self._invented = invented

    def __bool__(self) -> bool:
        return bool(self.certain)

    def to_dict(self) -> dict[str, Any]:
        """Returns the proof as data. `steps` starts with the conclusion; `premises` are indexes into that list."""
        parts = {"fact": self.fact, "certain": self.certain, "steps": self._steps, "invented": self._invented}
        return copy.deepcopy(parts | ({"why_not": self._why_not} if self._why_not else {}))

    def _verdict(self) -> str:
        if self.certain is None:
            return f"{self.fact} was not found before the run ended, so it may or may not be certain."
        if self.certain:
            return f"{self.fact} is certain, but the time ran out before a proof was found."
        return f"{self.fact} is not certain: the data and the rules do not force it."

    def __str__(self) -> str:
        if not self._steps:
            return "\n".join([self._verdict(), *(self._tree(self._why_not) if self._why_not else ())])
        legend = [value["description"] for value in self._invented]
        return "\n".join(
            [*self._tree(self._steps), *(["", "Invented values:"] if legend else []), *(f"  {line}" for line in legend)]
        )

    __repr__ = __str__

    def _tree(self, steps: Sequence[Step]) -> Iterator[str]:
        shown: set[int] = set()
        stack: list[tuple[int | str, str, str]] = [(0, "", "")]
        while stack:
            number, branch, indent = stack.pop()
            if isinstance(number, str):
                yield branch + number
                continue
            step = steps[number]
            again = number in shown and step["premises"]
            yield f"{branch}{step['text']}  ← {'shown above' if again else _reason(step)}"
            shown.add(number)
            children = [] if again else [*step["premises"], *_remarks(step)]
            indent = indent if len(indent) <= 3 * _DEEPEST_INDENT else "…  " + indent[6:]
            for place, child in reversed(list(enumerate(children, 1))):
                last = place == len(children)
                stack.append((child, indent + ("└─ " if last else "├─ "), indent + ("   " if last else "│  ")))

    def to_dot(self) -> str:
        lines = ["digraph proof {", "  rankdir=BT;", '  node [shape=box, fontname="Helvetica"];']
        for number, step in enumerate(self._steps or self._why_not):
            style = ", style=filled, fillcolor=gray92" if step["kind"] in ("data", "fact", "holds") else ""
            lines.append(f"  n{number} [label={_quoted(step['text'], _reason(step), *_remarks(step))}{style}];")
            lines += [f"  n{premise} -> n{number};" for premise in dict.fromkeys(step["premises"])]
        notes = [value["description"] for value in self._invented] if self._steps else [self._verdict()]
        return "\n".join([*lines, *([f"  label={_quoted(*notes)};"] if notes else []), "}"])


def _reason(step: Step) -> str:
    if "reason" in step:
        return str(step["reason"])
    if step["kind"] in ("data", "fact"):
        return f"{'row of' if step['kind'] == 'data' else 'fact at'} {step['source']}"
    if step["kind"] == "absent":
        return "not certain"
    return f"{step['kind']} at {step['source']}"


def _remarks(step: Step) -> list[str]:
    return [*step.get("conditions", ()), *([f"and {step['omitted']:,} more matches"] if step.get("omitted") else ())]


def _quoted(*lines: str) -> str:
    escaped = (
        line.replace("&", "&amp;").replace("\\", "\\\\").replace('"', '\\"').replace("\n", " ") for line in lines
    )
    return '"' + "\\n".join(escaped) + '"'
