"""Nothing but a query's own rules and values decides its answers."""

import json
import warnings
from decimal import Decimal

import pyarrow
import pyarrow.parquet
from helpers import WAYS, connected
from hypothesis import given, settings, strategies

import dyadsql

COLUMNS = {
    "numbers": [9, 10, 100, -3, None],
    "decimals": [Decimal("0.1"), Decimal("0.07"), Decimal("9.5"), 10, None],
    "mixed": [9, 10, Decimal("0.1"), "low", "none", None],
    "times": ["2026-03-01T10:00:00+02:00", "2026-03-01T09:00:00Z", "2026-03-02", None],
}
RULES = [
    "r(K, V) :- a(K, V).",
    "r(K, V) :- b(K, V), not a(_, V).",
    "r(K, V) :- a(K, V), b(_, V).",
    "r(K, V * 0.7) :- a(K, V), V != low, V != none.",
    "r(K, V) :- a(K, V), b(K, W), V < W.",
    "r(L, V) :- r(K, V), r(K, W), b(L, W).",
    "r(K, N), s(N, V) :- b(K, V). r(K, V) :- r(K, N), s(N, V).",
]
QUERIES = [
    "?(K, V) :- r(K, V).",
    "?(K, max(V)) :- r(K, V).",
    "?(V, count(K)) :- r(K, V).",
    "?(K, L) :- r(K, V), r(L, V).",
    "?(K, V) :- r(K, V), r(k1, W), V >= W.",
]
UNRELATED = "x(V) :- a(_, V). x(V) :- r(_, V). x(word). x(0.123). x(V) :- c0(V, _). [x] ?(V) :- x(V), not c1(V, _)."


def write_csv(path, rows):
    path.write_text("key,value\n" + "".join(f"{key},{'' if value is None else value}\n" for key, value in rows))


def write_jsonl(path, rows):
    cells = ((key, value if isinstance(value, Decimal) else json.dumps(value)) for key, value in rows)
    path.write_text("".join(f'{{"key": "{key}", "value": {value}}}\n' for key, value in cells))


def write_parquet(path, rows):
    keys, values = zip(*rows)
    pyarrow.parquet.write_table(
        pyarrow.table({"key": keys, "value": pyarrow.array(values, pyarrow.decimal128(9, 2))}), path
    )


def outcome(folder, program, tables, way="auto", writer=write_csv, beside=""):
    with connected(f"{program} {beside}", way, header=True) as db, warnings.catch_warnings(action="ignore"):
        for name, rows in tables.items():
            has_texts = any(isinstance(value, str) for _, value in rows)
            own = write_csv if writer is write_parquet and has_texts else writer
            own(path := folder / f"{name}.{own.__name__.removeprefix('write_')}", rows)
            db.register(name, path)
        for number in range(9 if beside else 0):
            write_csv(path := folder / f"c{number}.csv", [("other", number)])
            db.register(f"c{number}", path)
            db.add_rules(f"[c{number}] ?(K, V) :- c{number}(K, V).")
        try:
            return set(db.query_all()["q1"])
        except (dyadsql.DataError, dyadsql.RuleError):
            return "stopped"


@settings(max_examples=14)
@given(strategies.randoms(use_true_random=True))
def test_other_rules_files_formats_and_thresholds_change_no_answer(tmp_path, random):
    def table():
        values = COLUMNS[random.choice(list(COLUMNS))]
        return [(f"k{random.randrange(3)}", random.choice(values)) for _ in range(random.randint(2, 6))]

    tables = {"a": table(), "b": table()}
    program = " ".join([*random.sample(RULES, random.randint(1, 3)), random.choice(QUERIES)])
    plain = outcome(tmp_path, program, tables)
    way = random.choice([way for way in WAYS if way not in ("auto", "rewrite")])
    assert outcome(tmp_path, program, tables, way) == plain, (program, tables, way)
    assert outcome(tmp_path, program, tables, way, beside=UNRELATED) == plain, (program, tables, way)
    assert outcome(tmp_path, program, tables, writer=random.choice([write_jsonl, write_parquet])) == plain, (
        program,
        tables,
    )
