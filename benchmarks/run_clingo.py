"""Usage: run_clingo.py PROGRAM OUT

Facts go in and answers come out as text, through clingo's own parser and printer: that is its quickest way.
"""

import csv
import gzip
import json
import re
import subprocess
import sys
from pathlib import Path

program, out = map(Path, sys.argv[1:])
task = json.loads(program.read_text().partition("\n")[0][1:])
is_integer = re.compile(r"0|-?[1-9][0-9]{0,8}").fullmatch
with (out / "facts.lp").open("w") as facts:
    for name, path in task["files"].items():
        with gzip.open(path, "rt") if path.endswith(".gz") else open(path) as file:
            for row in csv.reader(file):
                terms = ",".join([cell if is_integer(cell) else f'"{cell}"' for cell in row])
                facts.write(f"p_{name}({terms}).\n")
    facts.writelines(f"#show p_answer_{label}/{arity}.\n" for label, arity in task["queries"].items())
command = [sys.executable, "-m", "clingo", "-V0", "-Wnone", "--out-ifs=\\n", program, out / "facts.lp"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as solver:
    files = {label: (out / f"{label}.csv").open("w") for label in task["queries"]}
    for line in solver.stdout:
        if line.startswith("p_answer_") and "null(" not in line:
            label, _, terms = line[len("p_answer_") : -2].partition("(")
            files[label].write(terms + "\n")
for file in files.values():
    file.close()
