"""Answers a SELECT over predicates. DuckDB runs the user's own query; this package decides what its tables hold.

scopes    finds each table in the query, and how its columns are used and joined
tables    says which predicate and columns a name in the query stands for
matches   writes the rule queries that give each table the rows that the SELECT can use, and no more
evaluation  runs those, and then the SELECT
"""
