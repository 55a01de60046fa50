"""Type inference: derives the kind of each position, forwards from the sources, and writes it into the rules.

Afterwards every call has its types, every change of spelling is a call, and no call can fail: failures have rules of
their own. What remains is Datalog over values that mean the same in any column, so no later stage can change an answer
by how it moves or stores them.
"""
