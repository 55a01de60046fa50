"""Words the error for a call that failed on a row which passed the rest of its rule."""

from __future__ import annotations

import re
from collections.abc import Iterable

from dyadsql.compiler.pipeline import Compilation
from dyadsql.errors import DataError, Error, ExecutionError, RuleError
from dyadsql.execution.relations import Relations
from dyadsql.kinds.faults import Fault, Site
from dyadsql.kinds.flow import Origins
from dyadsql.rules import Foreign, Variable, variables_in
from dyadsql.rules.own import Own
from dyadsql.sources.inference.columns import Column
from dyadsql.sources.inference.judge import null_option
from dyadsql.sql import build
from dyadsql.values import Sort
from dyadsql.values.numbers import CODE, is_number
from dyadsql.values.words import DISGUISED, SIGNED, is_mark

_ABOUT_A_TEXT = (Own.TO_TIME, Own.TO_OTHER, Own.TO_INTEGER, "number", "strptime")


def first_fault(faults: Iterable[Fault], compilation: Compilation, relations: Relations) -> Error | None:
    """Returns the error for the first fault that has a row, which is one that rests on no other."""
    order = {relation: number for number, relation in enumerate(relations.filled)}
    for fault in sorted((fault for fault in faults if fault.predicate in order), key=lambda f: order[f.predicate]):
        table = relations.catalog[fault.predicate]
        first = build.everything(table.source("fault"), order=table.select(), limit=1)
        for number, culprit in relations.engine.fetch(first):
            return _explain(fault, fault.sites[int(number)], culprit or "", compilation, relations)
    return None


def _explain(fault: Fault, site: Site, culprit: str, compilation: Compilation, relations: Relations) -> Error:
    rule, function, shown = fault.rule, site.call.function, culprit[:80]
    if function not in (Own.TO_NUMBER, Own.ORDERABLE):
        hint = f"if that means a missing value, pass {null_option(culprit)}" if is_mark(culprit) else None
        if function in _ABOUT_A_TEXT or isinstance(function, Foreign):
            return ExecutionError(f"{site.problem} in {rule.cite()}: {shown}", hint=hint)
        return ExecutionError(f"{site.problem} in {rule.cite()}")
    needs = "needs a number" if function == Own.TO_NUMBER else "orders it among numbers or dates"
    if column := _column_with(culprit, fault, site, compilation, relations):
        return DataError(
            f'{column.raw.place} holds "{shown}", but {rule.cite()} {needs}', hint=_way_out(culprit, column)
        )
    message = f'type mismatch in {rule.cite()}: it {needs.replace(" it ", " a value ")}, but it can be "{shown}"'
    return RuleError(message, rule.origin, f'leave that value out with a test such as X != "{shown}"')


def _column_with(word: str, fault: Fault, site: Site, compilation: Compilation, relations: Relations) -> Column | None:
    """The column of a source that the word came from."""
    assigned = dict(fault.rule.assignments)
    variables: list[Variable] = list(variables_in(site.call))
    for variable in variables:
        variables += variables_in(assigned[variable]) if variable in assigned else ()
    positions = (position for variable in variables for position in fault.rule.positions.get(variable, ()))
    for name, index in Origins(compilation.typed.problem.rules).of(positions):
        if (given := compilation.sources.get(name)) and given.kinds[index].sort == Sort.TEXT:
            column = given.columns[index]
            where = [*given.loaded.where, build.equal(column.raw.cell, build.string(word))]
            if relations.engine.fetch(build.select([column.raw.cell], given.loaded.table, where=where, limit=1)):
                return column
    return None


def _way_out(word: str, column: Column) -> str:
    name = column.raw.place.rpartition(", column ")[2]
    as_number = f"--type '{name}=number'" if " " in name else f"--type {name}=number"
    if is_number(word) or re.fullmatch(f"{SIGNED}|{CODE}", word):
        return f"the column is text; to read it as numbers, pass {as_number}"
    if re.fullmatch(r"-?[0-9.,]+", word):
        return "pass --decimal . or --decimal , to say which sign starts the fraction, and declare any word with --null"
    if re.fullmatch(DISGUISED, word):
        extra = re.sub(r"[-0-9.]", "", word)[:1]
        return f'take the number out of the text, as in number(replace(text(X), "{extra}", "")), or correct the cell'
    if is_mark(word):
        return f"if that means a missing value, pass {null_option(word)}"
    return (
        f'leave such rows out with a test such as X != "{word}"; if it means a missing value, pass {null_option(word)}'
    )
