"""Holds the two solvers against each other on seeded cases: python benchmarks/cross_check.py COUNT [FIRST_SEED]"""

import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import fem
from fem.algebra.threads import blas_threads, keep_to_one_thread
from fem.cross_check import cross_check, reference_of

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from generator import awkward_case


def verdict(seed: int) -> tuple[str, str]:
    """One word, and a line that says more."""
    case, start = awkward_case(seed), time.perf_counter()
    kinds = " ".join([case["body"]["shape"], *(heat["type"] for heat in case["heat"])])
    try:
        result = fem.solve(case)
        reference, peaks = reference_of(result.case), result.summary["peaks"]
        with blas_threads(False):
            check = cross_check(result._frames, reference, peaks, lambda message: None, sharp=False)
    except (fem.InputError, fem.SolveError) as error:
        return "unsolved", f"{kinds}: {error}"
    if check["failure"]:
        return "FAILED", f"{kinds}: {check['failure']}"
    shares = [
        abs(own["value"] - own["reference"]) / (own["error"] + own["reference_error"])
        for own in check["differences"].values()
    ]
    word = "DISAGREES" if not check["agrees"] else "agrees" if check["conclusive"] else "rough"
    used = ", ".join(f"{share:.2f}" for share in shares)
    seconds = f"{check['seconds']:.0f} of {time.perf_counter() - start:.0f} s"
    return word, f"{kinds}: {used} of the errors; {check['cells']} cells, {seconds}"


def main(count: int, first: int = 0) -> int:
    words: Counter[str] = Counter()
    with ProcessPoolExecutor(initializer=keep_to_one_thread) as pool:
        seeds = {pool.submit(verdict, seed): seed for seed in range(first, first + count)}
        for done in as_completed(seeds):
            seed, (word, line) = seeds[done], ("CRASHED", repr(done.exception())) if done.exception() else done.result()
            words[word] += 1
            print(seed, word, line, flush=True)
    print(", ".join(f"{count} {word}" for word, count in words.most_common()))
    return int(any(word.isupper() for word in words))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
