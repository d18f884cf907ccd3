"""Prints every benchmark's row as Markdown. Name some, as in `make bench ARGS="levels load"`, to run only those."""

import sys
from dataclasses import astuple
from importlib import import_module

from benchmarks.harness import fresh_home

NAMES = ("whole_run", "levels", "matrix", "load", "start_up", "back_test", "many_indexes", "day")

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"There is no benchmark {min(unknown)}. Choose from: {', '.join(NAMES)}.")
print("| Job | Index Core | Beside | Ratio | Target | Met |\n|---|---|---|---|---|---|", flush=True)
for name in sys.argv[1:] or NAMES:
    with fresh_home() as home:
        for row in import_module(f"benchmarks.{name}").rows(home):
            print(f"| {' | '.join(astuple(row)[:-1])} | {'yes' if row.met else 'no'} |", flush=True)
