"""A naive chase in plain Python, which shares no code with dyadsql.

An atom is a tuple of its predicate and its terms. A variable starts with a capital, and a null is a tuple.
"""


def is_variable(term):
    return isinstance(term, str) and term[0].isupper()


def matches(atoms, facts, binding=None):
    if not atoms:
        yield binding or {}
        return
    for fact in facts.get(atoms[0][0], ()):
        extended = dict(binding or {})
        pairs = zip(atoms[0][1:], fact)
        if all((extended.setdefault(term, value) if is_variable(term) else term) == value for term, value in pairs):
            yield from matches(atoms[1:], facts, extended)


def chase(given, rules, rounds=6, most=120, folded=False):
    """The facts by predicate after some rounds of the Skolem chase, and whether it has ended.

    A `folded` chase has one null for each existential variable, and so ends in a finite model.
    """
    facts = {}
    for predicate, *terms in given:
        facts.setdefault(predicate, set()).add(tuple(terms))
    for _ in range(rounds):
        new = set()
        for number, (head, body) in enumerate(rules):
            for binding in matches(body, facts):
                frontier = tuple(binding[term] for atom in head for term in atom[1:] if term in binding)
                for predicate, *terms in head:
                    row = tuple(
                        binding.get(t, (number, t, () if folded else frontier)) if is_variable(t) else t for t in terms
                    )
                    if row not in facts.get(predicate, ()):
                        new.add((predicate, row))
        if not new or len(new) + sum(map(len, facts.values())) > most:
            return facts, not new
        for predicate, row in new:
            facts.setdefault(predicate, set()).add(row)
    return facts, False


def chase_with_equalities(given, rules, equalities):
    """The facts of the Skolem chase with equality rules, or None if it equates two constants. The chase must end.

    An equality rule is two variables and a body. A variable in a given fact is a null of that fact.
    """
    given = [(p, *((n, t) if is_variable(t) else t for t in terms)) for n, (p, *terms) in enumerate(given)]
    facts, merged, before = {}, {}, None

    def find(value):
        return find(merged[value]) if value in merged else value

    for predicate, *terms in given:
        facts.setdefault(predicate, set()).add(tuple(terms))
    while facts != before:
        before = {predicate: set(rows) for predicate, rows in facts.items()}
        for number, (head, body) in enumerate(rules):
            for binding in matches(body, before):
                frontier = tuple(binding[term] for atom in head for term in atom[1:] if term in binding)
                for predicate, *terms in head:
                    row = tuple(binding.get(t, (number, t, frontier)) if is_variable(t) else t for t in terms)
                    facts.setdefault(predicate, set()).add(row)
        for sides, body in equalities:
            for binding in matches(body, facts):
                kept, other = sorted((find(binding[side]) for side in sides), key=lambda v: (len(str(v)), str(v)))
                if kept != other and isinstance(other, str):
                    return None
                merged |= {other: kept} if kept != other else {}
        facts = {predicate: {tuple(map(find, row)) for row in rows} for predicate, rows in facts.items()}
    return facts


def answers(query, facts):
    terms, body = query
    rows = {tuple(binding[term] for term in terms) for binding in matches(body, facts)}
    return {row for row in rows if all(isinstance(value, str) for value in row)}
