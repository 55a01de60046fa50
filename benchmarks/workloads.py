"""The workloads. Each is a folder that `dyadsql run` takes, made once in a work folder."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import duckdb

PROGRAMS = Path(__file__).parent / "programs"
Maker = Callable[[Path, Path], None]  # from the folder of public data, into a new folder


@dataclass(frozen=True)
class Workload:
    make: Maker
    peers: tuple[str, ...] = ()
    options: tuple[str, ...] = ("--no-header",)
    public: str | None = None  # what it needs from the folder of public data
    same_as: str | None = None  # a workload with the same answers, whose peers it is compared with
    shares_folder: bool = False  # with that workload
    by_default: bool = True


def write_tables(folder: Path, program: str, **tables: str) -> None:
    """A program of ours, and a headerless CSV file for each SQL query. `hash` stands in for seeded randomness."""
    folder.mkdir(parents=True)
    duckdb.sql("SET enable_progress_bar = false")
    shutil.copy(PROGRAMS / f"{program}.dlgp", folder)
    for name, query in tables.items():
        duckdb.sql(query).write_csv(str(folder / f"{name}.csv"), header=False)


def _copied(path: str) -> Workload:
    def make(public: Path, folder: Path) -> None:
        _copy(public / path, folder)

    return Workload(make, ("nemo", "clingo") if path == "galen" else ("nemo",), public=path)


def _copy(source: Path, target: Path) -> None:
    """Without the source's permissions, which may be read-only."""
    for path in filter(Path.is_file, source.rglob("*")):
        (target / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target / path.relative_to(source))


def _lubm(public: Path, folder: Path) -> None:
    _copy(public / "chasebench/lubm", folder)
    for path in (folder / "data").iterdir():
        text = path.read_bytes().rstrip(b"\r\n") + b"\n"
        with path.open("wb") as file:
            for copy in range(100):
                file.write(text.replace(b"University0", b"University%d" % copy))


def _lubm_parquet(public: Path, folder: Path) -> None:
    _lubm(public, folder)
    (folder / "parquet").mkdir()
    for path in (folder / "data").iterdir():
        rows = duckdb.read_csv(str(path), header=False, all_varchar=True, sep=",")
        rows.write_parquet(str(folder / "parquet" / f"{path.stem}.parquet"))
    shutil.rmtree(folder / "data")


def _doctors(public: Path, folder: Path) -> None:
    _copy(public / "chasebench/doctors", folder)
    for name in ("treatment", "medprescription"):
        path = folder / "data" / f"{name}.csv"
        rows = [line.split(",", 2) for line in path.read_text().splitlines()]
        with path.open("w") as file:
            for copy in range(10):
                file.writelines(f"{int(key) + copy * 10**6},{patient}{copy},{rest}\n" for key, patient, rest in rows)


def _deep_300(public: Path, folder: Path) -> None:
    _copy(public / "chasebench/deep-300", folder)
    shutil.rmtree(folder / "queries")
    _copy(public / "chasebench/deep-200/queries", folder / "queries")


def _triples(_: Path, folder: Path) -> None:
    """Five triples for each of two million people."""
    write_tables(folder, "triples")
    (folder / "nemo").mkdir()
    shutil.copy(PROGRAMS / "triples.rls", folder / "nemo")
    schema, xsd = "<http://example.org/schema#", "http://www.w3.org/2001/XMLSchema#"
    statements = (
        f"'<http://www.w3.org/1999/02/22-rdf-syntax-ns#type> {schema}Kind' || hash(i) % 8 || '>'",
        f"""'{schema}name> "Person ' || i // 5 || '"'""",
        f"""'{schema}age> "' || hash(i) % 90 || '"^^<{xsd}integer>'""",
        f"'{schema}knows> <http://example.org/people/' || hash(i) % 2000000 || '>'",
        f"'{schema}worksFor> <http://example.org/firms/' || hash(i) % 50000 || '>'",
    )
    line = f"'<http://example.org/people/' || i // 5 || '> ' || [{', '.join(statements)}][i % 5 + 1] || ' .'"
    duckdb.sql(f"SELECT {line} FROM range(10000000) t(i)").write_csv(
        str(folder / "people.nt"), header=False, quotechar=""
    )


def _random_edges(nodes: int, edges: int) -> str:
    return f"SELECT hash(i, 'from') % {nodes}, hash('to', i * 7919) % {nodes} FROM range({edges}) t(i)"


def _generated(program: str, peers: tuple[str, ...] = (), **tables: str) -> Workload:
    return Workload(lambda _, folder: write_tables(folder, program, **tables), peers)


def staff_tables(facts: int) -> dict[str, str]:
    return {
        "employs": f"SELECT 'org' || i // 10, 'person' || i FROM range({facts * 7 // 10}) t(i)",
        "cleared": f"SELECT 'person' || i * 3 FROM range({facts // 4}) t(i)",
        "audited": f"SELECT 'org' || i FROM range({facts // 20}) t(i)",
    }


# Each company is held by four of the fifty before it: in all 1,000,000 holdings, of which a tenth are majorities.
_HOLDINGS = """
    SELECT greatest(0, i - 1 - k * 12 - (hash(i, k) % 12)::INT), i,
           CASE WHEN k = 0 THEN 20 + hash(i) % 50 ELSE 2 + hash(k, i) % 9 END
    FROM range(1, 250001) t(i), range(4) s(k)
"""
_WEB = _random_edges(1_000_000, 2_000_000)
_LUBM = "chasebench/lubm"

WORKLOADS = {
    "lubm-100": Workload(_lubm, ("nemo", "clingo"), public=_LUBM),
    "lubm-100-parquet": Workload(_lubm_parquet, options=("--data", "parquet"), public=_LUBM, same_as="lubm-100"),
    "lubm-100-500MB": Workload(
        _lubm, options=("--memory-limit", "500MB"), public=_LUBM, same_as="lubm-100", shares_folder=True
    ),
    "lubm-100-spark": Workload(
        _lubm,
        options=("--engine", "spark", "--master", "local[2]"),
        public=_LUBM,
        same_as="lubm-100",
        shares_folder=True,
        by_default=False,
    ),
    "doctors-10": Workload(_doctors, ("nemo", "clingo"), public="chasebench/doctors"),
    "closure": _generated("closure", ("nemo", "clingo"), edge=_random_edges(2500, 7500)),
    "hierarchy": _generated("closure", edge="SELECT i, i // 3 - hash(i) % 2 FROM range(6, 500000) t(i)"),
    "galen": _copied("galen"),
    "deep-100": _copied("chasebench/deep-100"),
    "deep-200": _copied("chasebench/deep-200"),
    "deep-300": Workload(_deep_300, ("nemo",), public="chasebench/deep-300"),
    "ont256": _copied("iwarded/ont256"),
    "chain": _generated("chain", ("nemo", "clingo"), edge="SELECT i, i + 1 FROM range(20000) t(i)"),
    "reach-left": _generated("reach-left", edge=_WEB),
    "reach-right": Workload(_generated("reach-right", edge=_WEB).make, same_as="reach-left"),
    "reach-non-linear": Workload(_generated("reach-non-linear", edge=_WEB).make, same_as="reach-left"),
    "guarded-100k": _generated("guarded", **staff_tables(100_000)),
    "guarded-1m": _generated("guarded", **staff_tables(1_000_000)),
    "no-class-1m": _generated(
        "no-class",
        product="SELECT 'p' || i FROM range(600000) t(i)",
        part_of="SELECT 'p' || i, 'p' || (i - 1 - hash(i) % (i % 5)::UBIGINT) FROM range(450000) t(i) WHERE i % 5 > 0",
        recalled="SELECT 'p' || i * 11 FROM range(40000) t(i)",
    ),
    "company-control": _generated("company-control", company="FROM range(250001)", owns=_HOLDINGS),
    "triples-10m": Workload(_triples, ("nemo",), options=()),
    "three-lines": _generated("closure", ("nemo", "clingo"), edge="SELECT i, i + 1 FROM range(3) t(i)"),
}


def prepare(name: str, public: Path | None, work: Path) -> Path:
    workload = WORKLOADS[name]
    folder = work / (workload.same_as if workload.shares_folder else name)
    if not folder.exists():
        draft = folder.with_name("draft")
        shutil.rmtree(draft, ignore_errors=True)
        workload.make(public, draft)
        draft.rename(folder)
    return folder
