"""Runs the tests on generated programs with further seeds: python tests/soak.py MINUTES SEED."""

import sys
import time
import traceback
import warnings

import test_existential
import test_generated

import dyadsql


def main(minutes, first_seed):
    warnings.simplefilter("error", dyadsql.RuleWarning)
    tests = [
        *[test_existential.test_compiled_keys_give_the_answers_of_the_reference] * 6,
        test_existential.test_saturation_gives_the_answers_of_the_chase,
        test_existential.test_shared_nulls_give_the_answers_of_the_chase,
        *[test_generated.test_every_mode_gives_the_answers_of_the_oracle] * 2,
        test_generated.test_no_answer_depends_on_earlier_edits_or_questions,
    ]
    end, failures, seed = time.monotonic() + 60 * minutes, 0, first_seed
    while time.monotonic() < end:
        test = tests[seed % len(tests)]
        try:
            test(seed)
        except Exception:
            failures += 1
            print(f"FAILED {test.__name__}({seed})\n{traceback.format_exc(limit=-3)}", flush=True)
        seed += 1
    print(f"{seed - first_seed} programs, {failures} failures")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]), int(sys.argv[2])))
