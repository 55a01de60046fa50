"""Translates one Nemo rule into dyadsql's rules, given the origins of the values in each position."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

from dyadsql.errors import RuleError
from dyadsql.rules import Aggregate, Anonymous, Atom, Call, Constant, Helper, Role, Term, Variable
from dyadsql.syntax.nemo.functions import Functions, NoMatch, Typed, refuse
from dyadsql.syntax.nemo.origins import NUMBERS, SPELLS_A_NUMBER, Differences, Origin, Origins, meet, of_type, types_of
from dyadsql.syntax.nemo.parsing import Application, Existential, Expression, Literal, Parameter, Statement
from dyadsql.syntax.rdf import TermType
from dyadsql.syntax.statements import Body

Rows = Mapping[str, Sequence[Origins]]  # a predicate that is absent is empty


def variables_in(expression: Expression) -> Iterator[Variable]:
    if isinstance(expression, Application):
        for argument in expression.arguments:
            yield from variables_in(argument)
    elif isinstance(expression, Variable) and not isinstance(expression, Parameter):
        yield expression


class Translation:
    """One rule's translation: the `rules` to add, and the origins of each head atom in `heads`. May raise NoMatch."""

    def __init__(
        self, statement: Statement, rows: Rows, differences: Differences, parameter: Callable[[str], Expression | Typed]
    ) -> None:
        self._statement, self._rows, self._differences, self._parameter = statement, rows, differences, parameter
        self._functions, self._bound = Functions(), dict[Variable, Origins]()
        parts = (*statement.head, *statement.atoms, *statement.negated, *statement.comparisons)
        self._uses = Counter(variable for part in parts for variable in variables_in(part))
        self._aggregate: tuple[Application, list[Typed]] | None = None
        self._bind()
        self._body = Body(list(map(self._positive, statement.atoms)), [], [], [])
        self._body.comparisons.extend(map(self._comparison, statement.comparisons))
        self._body.negated.extend(self._negative(atom) for atom in statement.negated if atom.predicate in rows)
        self.rules: list[tuple[list[Atom], Body]] = []
        self.heads: list[list[Origins]] = []
        self._head()

    def _require_distinguishable(self, *origins: Origins) -> None:
        self._differences.require(frozenset().union(*origins), self._statement.span)

    def _bind(self) -> None:
        for atom in self._statement.atoms:
            if atom.predicate not in self._rows:
                raise NoMatch
            for term, origins in zip(atom.arguments, self._rows[atom.predicate]):
                if isinstance(term, Variable) and self._uses[term] > 1:
                    self._require_distinguishable(origins, known := self._bound.get(term, origins))
                    self._bound[term] = meet(known, origins)
        equations = [test.arguments for test in self._statement.comparisons if test.name == "="]
        for _ in equations:
            for target, value in (pair for sides in equations for pair in (sides, sides[::-1])):
                is_known = self._bound.keys() >= set(variables_in(value))
                if isinstance(target, Variable) and self._uses[target] and target not in self._bound and is_known:
                    self._bound[target] = self._value(value).origins
        if not all(self._bound.values()):
            raise NoMatch

    def _value(self, expression: Expression) -> Typed:
        """Returns the value of a whole expression. Where a double overflows in it, it has none."""
        functions, known = self._functions, len(self._functions.tests)
        functions.may_overflow = False
        value = self._part(expression)
        if not functions.may_overflow:
            return value
        tried = Call("try", (value.term,))
        has_value = Call("=", (Call("is_unknown", (tried,)), Constant("false")))
        inner = (Call("=", (Call("try", (test,)), Constant("true"))) for test in functions.tests[known:])
        functions.tests[known:] = [*inner, has_value]
        return value._replace(term=tried)

    def _part(self, expression: Expression) -> Typed:
        if isinstance(expression, Parameter):
            given = self._parameter(expression[1:])
            return given if isinstance(given, Typed) else self._part(given)
        if isinstance(expression, Literal):
            return Typed(
                self._differences.constant(expression, self._statement.span),
                frozenset([Origin(expression.type, frozenset([expression.text]))]),
            )
        if isinstance(expression, Application):
            return self._functions.apply(expression, list(map(self._part, expression.arguments)))
        if expression not in self._bound:
            raise RuleError(f"`{expression}` is in no positive atom of the body", self._statement.span)
        return Typed(expression, self._bound[expression])

    def _positive(self, atom: Application) -> Atom:
        terms: list[Term] = []
        for expression, origins in zip(atom.arguments, self._rows[atom.predicate]):
            if isinstance(expression, Variable) and not isinstance(expression, Parameter):
                terms.append(expression)
                continue
            value = self._value(expression)
            self._require_distinguishable(origins, value.origins)
            terms.append(value.term)
        return Atom(atom.predicate, tuple(terms))

    def _named(self, value: Typed, use: str) -> Typed:
        if TermType.NULL in types_of(value.origins):
            raise refuse(f"{use} of what can be a null", self._statement.span)
        return value

    def _negative(self, atom: Application) -> Atom:
        terms: list[Term] = []
        for expression, origins in zip(atom.arguments, self._rows[atom.predicate]):
            if isinstance(expression, Variable) and self._uses[expression] and expression not in self._bound:
                terms.append(Anonymous(expression))
                continue
            value = self._named(self._value(expression), "a negation")
            self._require_distinguishable(origins, value.origins)
            terms.append(value.term)
        return Atom(atom.predicate, tuple(terms))

    def _comparison(self, test: Application) -> Term:
        sides = list(map(self._value, test.arguments))
        if test.name not in ("=", "!="):
            sides = [self._functions.narrowed(side, NUMBERS, test) for side in sides]
            if any(TermType.DOUBLE in types_of(side.origins) for side in sides):
                sides = [side._replace(term=Call("number", (side.term,))) for side in sides]
        else:
            self._require_distinguishable(*(side.origins for side in sides))
            sides = [self._named(side, "`!=`") for side in sides] if test.name == "!=" else sides
        return Call(test.name, tuple(side.term for side in sides))

    def _head(self) -> None:
        statement, result = self._statement, Variable("Result")
        while result in self._uses:
            result = Variable(f"{result}_")
        self._bound |= {
            variable: of_type(TermType.NULL) for variable in self._uses if isinstance(variable, Existential)
        }
        atoms = [[self._without_aggregate(term, result) for term in atom.arguments] for atom in statement.head]
        if self._aggregate and len(atoms) > 1:
            raise refuse("an aggregate beside another head atom that shares an invented value", statement.span)
        if self._aggregate:
            self._aggregated(*self._aggregate, atoms, result)
        values = [list(map(self._value, row)) for row in atoms]
        self.heads = [[value.origins for value in row] for row in values]
        self._emit([Atom(atom.predicate, tuple(v.term for v in row)) for atom, row in zip(statement.head, values)])

    def _emit(self, head: list[Atom]) -> None:
        self._body.comparisons[:0] = dict.fromkeys(self._functions.tests)
        self.rules.append((head, self._body))
        self._functions.tests.clear()

    def _without_aggregate(self, expression: Expression, result: Variable) -> Expression:
        if not isinstance(expression, Application):
            return expression
        if not expression.name.startswith("#"):
            return expression._replace(
                arguments=tuple(self._without_aggregate(a, result) for a in expression.arguments)
            )
        if (
            self._aggregate
            or expression.name.lower() not in ("#count", "#sum", "#min", "#max")
            or not expression.arguments
        ):
            raise refuse(f"a second aggregate, or `{expression.name}` in this form,", expression.span)
        self._aggregate = expression, list(map(self._value, expression.arguments))
        return result

    def _aggregated(
        self, call: Application, arguments: list[Typed], atoms: list[list[Expression]], result: Variable
    ) -> None:
        """Adds rules that aggregate the distinct rows of group and arguments. The head then reads their results."""
        function, groups = call.name[1:].lower(), dict[Variable, Typed]()
        for row in atoms:
            for index, term in enumerate(row):
                inner = [v for v in variables_in(term) if not isinstance(v, Existential)]
                if isinstance(term, Application) and inner and result not in inner:
                    row[index] = name = Variable(f"{result}_{len(groups)}")
                    groups[name] = self._value(term)
                else:
                    groups |= {variable: self._value(variable) for variable in inner if variable != result}
        value = arguments[0]
        if function == "sum":
            value = self._functions.narrowed(value, NUMBERS, call)
            is_double = TermType.DOUBLE in types_of(value.origins)
            value = Typed(Call("number", (value.term,)) if is_double else value.term, of_type(*types_of(value.origins)))
        is_ordered = types_of(value.origins) <= NUMBERS or not any(o.spelling(SPELLS_A_NUMBER) for o in value.origins)
        if function != "count" and (len(types_of(value.origins)) > 1 or not is_ordered):
            raise refuse(f"`{call.name}` of values of several types, or of text that spells numbers,", call.span)
        columns = [self._named(own, "an aggregate").term for own in (*groups.values(), value, *arguments[1:])]
        owner, place = self._statement.head[0].predicate, f"{call.span.file}:{call.span.start}"
        matches, totals = (Helper(Helper(owner, Role.RELATION, place), role) for role in (Role.MATCHES, Role.PART))
        self._emit([Atom(matches, tuple(columns))])
        each = Atom(matches, (*groups, result, *map(Anonymous, range(len(arguments) - 1))))
        self.rules.append(([Atom(totals, (*groups, Aggregate(function, result)))], Body([each], [], [], [])))
        has_matches: list[Term] = [Call(">", (result, Constant("0")))] if function == "count" else []
        self._body = Body([Atom(totals, (*groups, result))], [], has_matches, [])
        self._bound |= {name: own.origins for name, own in groups.items()}
        self._bound[result] = of_type(TermType.INTEGER) if function == "count" else value.origins
