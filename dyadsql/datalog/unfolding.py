"""Unfolding: the replacement of a body atom by the body of a rule that derives it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from dyadsql.rules import Call, Fresh, Rule, Term, Variable, variables_of
from dyadsql.rules.own import Own
from dyadsql.rules.terms import Renamed
from dyadsql.rules.unification import unify

_CITATION_LIMIT = 12


def renamed(rule: Rule, prefix: str, shown_as: Mapping[Term, Variable] | None = None) -> Rule:
    """Returns a rule with numbered variables, so that rules which differ only in their names become equal."""
    variables = {**variables_of(rule.body), **dict(rule.assignments), **variables_of(rule.atoms())}
    shown = (shown_as or {}).get
    names: dict[Variable, Term] = {v: Renamed.of(shown(v, v), f"{prefix}{n}") for n, v in enumerate(variables)}
    if not rule.assignments:
        return rule.substitute(names)
    renamed = rule.substitute(names)
    return replace(renamed, assignments=tuple((names[v], value) for v, value in renamed.assignments))  # type: ignore[misc]


def unfold(rule: Rule, index: int, definitions: Sequence[Rule]) -> list[Rule]:
    """Returns the rules that replace a rule once its body atom at `index` is unfolded. The definitions are plain."""
    unfolded = []
    atom, others = rule.body[index], (*rule.body[:index], *rule.body[index + 1 :])
    for definition in definitions:
        definition = renamed(definition, "d")
        pairs = list(zip(definition.head[0].terms, atom.terms))
        assigned = dict(definition.assignments)
        copied = [pair for pair in pairs if pair[0] not in assigned]
        unifier = unify((given for given, _ in copied), (wanted for _, wanted in copied))
        if unifier is None:
            continue
        tests = []
        matched = {*variables_of(others), *(wanted for _, wanted in copied)}
        for given, wanted in (pair for pair in pairs if pair[0] in assigned):
            if isinstance(wanted, Variable) and wanted not in matched and wanted not in unifier:
                unifier[wanted] = given
            else:
                tests.append(Call(Own.SAME, (given, wanted)))
        merged = replace(
            rule,
            body=(*rule.body[:index], *definition.body, *rule.body[index + 1 :]),
            negated=(*rule.negated, *definition.negated),
            assignments=(*definition.assignments, *rule.assignments),
            conditions=(*rule.conditions, *definition.conditions, *tests),
            via=tuple(dict.fromkeys((*rule.via, *definition.origins)))[:_CITATION_LIMIT],
        )
        shown_as = {kept: merged_away for merged_away, kept in unifier.items() if _is_made_up(kept)}
        unfolded.append(renamed(merged.substitute(unifier), "", shown_as))
    return unfolded


def _is_made_up(term: Term) -> bool:
    return isinstance(term.written if isinstance(term, Renamed) else term, Fresh)
