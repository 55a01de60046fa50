"""Magic sets: a constant in a body narrows the recursion that it asks about.

So does an atom whose rows are tested for sharing a null, since all the pairs that do are quadratically many.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from dyadsql.analysis.dependencies import Dependencies
from dyadsql.datalog.program import Datalog, is_plain
from dyadsql.rules import Atom, Constant, Fresh, Rule, Term, Variable, title, variables_of

_ADORNMENTS_PER_RELATION = 4
_Columns = tuple[int, ...]


def narrow(program: Datalog, originals: dict[str, str] | None = None) -> Datalog:
    """With `originals`, every rule keeps its shape, and each narrowed relation is noted there with its whole."""
    dependencies = Dependencies(program.rules)
    constants = any(isinstance(term, Constant) for rule in program.rules for atom in rule.body for term in atom.terms)
    if not constants and not _pairings(program, dependencies):
        return program
    pure, costly = _survey(dependencies)
    candidates = pure & costly
    while True:
        # Narrowing a relation that is also needed whole would only add work.
        transform = _Transform(program, dependencies, pure, candidates, originals is None)
        transform.start_from(program.roots)
        if transform.whole.keys().isdisjoint(name for name, _ in transform.adorned):
            if originals is not None:
                originals |= {part: name for (name, _), (part, _) in transform.adorned.items()}
            return replace(program, rules=transform.rules)
        candidates -= transform.whole.keys()


def _survey(dependencies: Dependencies) -> tuple[set[str], set[str]]:
    """The relations that need only positive Datalog, and those that need recursion.

    Bindings pass through the former alone, so that the result is still stratified.
    """
    pure: set[str] = set()
    costly: set[str] = set()
    for members in dependencies.components:
        rules = [rule for member in members for rule in dependencies.definitions.get(member, ())]
        below = {atom.predicate for rule in rules for atom in rule.body}.difference(members)
        if below <= pure and all(is_plain(rule) and not rule.negated and not rule.assignments for rule in rules):
            pure.update(members)
        if dependencies.is_recursive(members[0]) or not below.isdisjoint(costly):
            costly.update(members)
    return pure, costly


def _pairings(program: Datalog, dependencies: Dependencies) -> set[str]:
    """The recursions over values that share a null, and all that depends on them."""
    found: set[str] = set()
    for members in dependencies.components if program.schema.pairings else ():
        needs = (need for member in members for need in dependencies.edges.get(member, ()))
        own = dependencies.is_recursive(members[0]) and not program.schema.pairings.isdisjoint(members)
        if own or not found.isdisjoint(needs):
            found.update(members)
    return found


def _pick(atom: Atom, columns: _Columns) -> tuple[Term, ...]:
    return tuple(atom.terms[column] for column in columns)


class _Transform:
    def __init__(
        self, program: Datalog, dependencies: Dependencies, pure: set[str], candidates: set[str], factor: bool
    ) -> None:
        self._schema, self._dependencies, self._pure, self._candidates = program.schema, dependencies, pure, candidates
        self._factor, self._pairings = factor, _pairings(program, dependencies) & candidates
        self.rules: list[Rule] = []
        self.whole: dict[str, None] = {}
        self.adorned: dict[tuple[str, _Columns], tuple[str, str]] = {}  # the narrowed relation and its magic set
        self._queue: list[tuple[str, _Columns]] = []

    def start_from(self, roots: list[str]) -> None:
        for root in roots:
            self._need_whole(root)
        for predicate, bound in self._queue:
            rules = self._dependencies.definitions.get(predicate, [])
            for rule, leading in self._narrowed(predicate, bound, rules) if bound else ((rule, 0) for rule in rules):
                self._pass_sideways(rule, leading)

    def _need_whole(self, predicate: str) -> None:
        if predicate not in self.whole:
            self.whole[predicate] = None
            self._queue.append((predicate, ()))

    def _pass_sideways(self, rule: Rule, leading: int) -> None:
        """Orders a body from its bound terms outwards. Its first `leading` atoms are narrow already."""
        narrow, waiting = list(rule.body[:leading]), list(rule.body[leading:])
        rest: list[Atom] = []
        if not narrow and (tested := self._tested(rule)):
            self._need_whole(tested.predicate)
            narrow.append(tested)
            waiting.remove(tested)
        while waiting:
            known = variables_of(narrow)
            bound = {
                a: tuple(i for i, t in enumerate(a.terms) if t in known or isinstance(t, Constant)) for a in waiting
            }
            atom = max(waiting, key=lambda a: (bool(bound[a]), a.predicate not in self._candidates, len(bound[a])))
            waiting.remove(atom)
            if bound[atom] and self._may_adorn(atom.predicate, bound[atom]):
                adorned, magic = self._adorn(atom.predicate, bound[atom])
                self.rules.append(Rule((Atom(magic, _pick(atom, bound[atom])),), tuple(narrow), origin=rule.origin))
                narrow.append(atom.renamed(adorned))
            else:
                self._need_whole(atom.predicate)
                (narrow if bound[atom] and atom.predicate in self._pure else rest).append(atom)
        for atom in rule.negated:
            self._need_whole(atom.predicate)
        self.rules.append(replace(rule, body=(*narrow, *rest)))

    def _tested(self, rule: Rule) -> Atom | None:
        """An atom that gives a value to every variable of a pairing, in a body with no constant to start from."""
        if any(isinstance(term, Constant) for atom in rule.body for term in atom.terms):
            return None
        pairs = [set(atom.terms) for atom in rule.body if atom.predicate in self._pairings and len(set(atom.terms)) > 1]
        cheap = (atom for atom in rule.body if atom.predicate in self._pure and atom.predicate not in self._candidates)
        return next((atom for atom in cheap if any(pair.issubset(atom.terms) for pair in pairs)), None)

    def _may_adorn(self, predicate: str, bound: _Columns) -> bool:
        if predicate not in self._candidates:
            return False
        return (predicate, bound) in self.adorned or sum(
            p == predicate for p, _ in self.adorned
        ) < _ADORNMENTS_PER_RELATION

    def _adorn(self, predicate: str, bound: _Columns) -> tuple[str, str]:
        if (predicate, bound) not in self.adorned:
            self.adorned[predicate, bound] = (
                self._schema.declare(title(predicate), self._schema[predicate]),
                self._schema.declare(f"{title(predicate)}_wanted", len(bound)),
            )
            self._queue.append((predicate, bound))
        return self.adorned[predicate, bound]

    def _narrowed(self, predicate: str, bound: _Columns, rules: list[Rule]) -> Iterator[tuple[Rule, int]]:
        adorned, magic = self.adorned[predicate, bound]
        free = tuple(column for column in range(self._schema[predicate]) if column not in bound)
        loops = [
            rule
            for rule in rules
            if any(self._dependencies.in_one_recursion(predicate, a.predicate) for a in rule.body)
        ]
        left = [rule for rule in loops if self._hands_on(rule, bound)]
        right = [rule for rule in loops if rule not in left and self._hands_on(rule, free) and _decides(rule, bound)]
        if self._factor and free and right and len(left) + len(right) == len(loops):
            yield from self._factored(predicate, bound, [rule for rule in rules if rule not in loops], left, right)
            return
        for rule in rules:
            (head,) = rule.head
            yield replace(rule, head=(head.renamed(adorned),), body=(Atom(magic, _pick(head, bound)), *rule.body)), 1

    def _hands_on(self, rule: Rule, columns: _Columns) -> bool:
        """Whether a rule is linear, and copies these columns from its recursive atom without looking at them."""
        calls = [atom for atom in rule.body if self._dependencies.in_one_recursion(rule.predicate, atom.predicate)]
        if (
            len(calls) != 1
            or calls[0].predicate != rule.predicate
            or _pick(calls[0], columns) != _pick(rule.head[0], columns)
        ):
            return False
        return all(
            isinstance(t, Variable)
            and len(rule.positions[t]) == rule.head[0].terms.count(t) == 1
            and t not in rule.ground
            for t in _pick(calls[0], columns)
        )

    def _factored(
        self, predicate: str, bound: _Columns, bases: list[Rule], left: list[Rule], right: list[Rule]
    ) -> Iterator[tuple[Rule, int]]:
        """Right-linear recursion walks from each wanted value, rather than solve every value that it passes."""
        adorned, magic = self.adorned[predicate, bound]
        walk = self._schema.declare(f"{title(predicate)}_walk", self._schema[magic] * 2)
        seed = {column: Fresh(f"seed{column}") for column in bound}
        seeds = tuple(seed.values())

        def at(atom: Atom) -> Atom:
            return Atom(walk, seeds + _pick(atom, bound))

        yield Rule((Atom(walk, seeds * 2),), (Atom(magic, seeds),)), 1
        for rule in bases:
            head = Atom(adorned, tuple(seed.get(column, term) for column, term in enumerate(rule.head[0].terms)))
            yield replace(rule, head=(head,), body=(at(rule.head[0]), *rule.body)), 1
        for rule in (*right, *left):
            call, others = _apart(rule)
            if rule in right:
                yield replace(rule, head=(at(call),), body=(at(rule.head[0]), *others)), 1
            else:
                yield replace(rule, head=(rule.head[0].renamed(adorned),), body=(call.renamed(adorned), *others)), 1


def _apart(rule: Rule) -> tuple[Atom, list[Atom]]:
    call = next(atom for atom in rule.body if atom.predicate == rule.predicate)
    return call, [atom for atom in rule.body if atom.predicate != rule.predicate]


def _decides(rule: Rule, bound: _Columns) -> bool:
    """Whether the head's bound columns and the other atoms give values to those of the recursive atom."""
    call, others = _apart(rule)
    known = {*variables_of(others), *_pick(rule.head[0], bound)}
    return all(term in known or isinstance(term, Constant) for term in _pick(call, bound))
