"""Times one side in a process of its own: `python -m benchmarks.side levels.bt RUNS`.

A first call, which is not timed, gives the answer and lets the side import and compile what it needs.
"""

import json
import sys
import time
from importlib import import_module

import numpy as np


def main(name: str, runs: int) -> None:
    module, function = name.split(".")
    work = getattr(import_module(f"benchmarks.{module}"), function)()
    answer = np.asarray(work(), dtype=float).ravel().tolist()
    seconds = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    print("\n" + json.dumps({"answer": answer, "seconds": seconds}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
