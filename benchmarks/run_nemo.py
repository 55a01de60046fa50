"""Usage: run_nemo.py PROGRAM OUT"""

import sys

from nmo_python import NemoEngine, NemoOutputManager, load_file

program = load_file(sys.argv[1])
engine = NemoEngine(program)
engine.reason()
output = NemoOutputManager(sys.argv[2], overwrite=True)
for predicate in program.output_predicates():
    engine.write_result(predicate, output)
