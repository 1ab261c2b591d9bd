"""Seeded cases that mix all features: python benchmarks/cross_check.py COUNT [FIRST_SEED]

Each is held against the second solver. Where that does not cover it, it is held against a solve of its own with
another frame and a third of the tolerance. Each must also close its energy balance, draw its report and open again.
"""

import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np

import fem
from fem.algebra.threads import blas_threads, keep_to_one_thread
from fem.cross_check import cross_check, reference_of

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from mixer import mixed_case

PATIENCE = 10  # seconds, after which a solve refines no further


def against_itself(case: dict, result: fem.Result) -> tuple[str, str]:
    frames = {"at": sorted({*result.times, 0.37 * result.times[0]})} if "at" in case["time"] else case["time"]
    finer = fem.solve(case | {"time": frames, "accuracy": case["accuracy"] | {"tolerance": result.case.tolerance / 3}})
    body = result._frames.body
    # Just inside their cells, since a point on a crack belongs to both of its faces.
    inside = (block.nodes(2) + 1e-4 * (block.centres[:, None] - block.nodes(2)) for block in body.mesh.blocks)
    points = np.concatenate([own.reshape(-1, body.mesh.dimension) for own in inside])
    points = points[np.random.default_rng(0).permutation(len(points))[:400]]
    ours, theirs = (own._frames.fields.sample(points) for own in (result, finer))
    later = np.searchsorted(finer.times, result.times)
    gaps = np.maximum.reduceat(np.abs(ours.states - theirs.states[..., later]), [0, 1, 4], axis=1)
    shares = gaps / (ours.errors + theirs.errors[..., later] + 1e-300)
    shares[(ours.zones != -1) | (theirs.zones != -1) | (ours.regions != theirs.regions), 2] = 0
    shares[..., result.summary["outside_model"]] *= np.array([1, 0, 0])[:, None]
    shares = np.nan_to_num(shares)
    word = "DIFFERS" if (shares > 1).mean(axis=(0, 2)).max() > 0.02 or shares.max() > 3 else "repeats"
    return word, ", ".join(f"{own:.2f}" for own in shares.max(axis=(0, 2))) + " of the errors"


def against_the_second_solver(result: fem.Result) -> tuple[str, str]:
    reference, peaks = reference_of(result.case), result.summary["peaks"]
    with blas_threads(False):
        check = cross_check(result._frames, reference, peaks, lambda message: None, sharp=False)
    if check["failure"]:
        return "FAILED", check["failure"]
    shares = [
        abs(own["value"] - own["reference"]) / (own["error"] + own["reference_error"])
        for own in check["differences"].values()
    ]
    word = "DISAGREES" if not check["agrees"] else "agrees" if check["conclusive"] else "rough"
    return word, ", ".join(f"{share:.2f}" for share in shares) + f" of the errors, on {check['cells']} cells"


def verdict(seed: int) -> tuple[str, str]:
    """One word, in capitals for a fault, and a line that says more."""
    (case, features), start = mixed_case(seed), time.perf_counter()
    case["accuracy"] |= {"time_limit": PATIENCE}
    kinds = " ".join([case["body"]["shape"], *(heat["type"] for heat in case["heat"]), "+", *features])
    try:
        result = fem.solve(case)
        with tempfile.TemporaryDirectory() as folder:
            assert fem.open_result(result.write(folder)).summary == result.summary
        try:
            word, line = against_the_second_solver(result)
        except fem.InputError:
            word, line = against_itself(case, result)
    except (fem.InputError, fem.SolveError) as error:
        return "unsolved", f"{kinds}: {error}"
    except Exception:
        return "CRASHED", f"{kinds}: {traceback.format_exc(-3)}"
    summary = result.summary
    if max(map(abs, summary["energy"]["imbalance"])) > 3 * max(summary["accuracy"]["reached"], result.case.tolerance):
        word = "LEAKS"
    missed = "" if summary["accuracy"]["met"] else f"; tolerance missed ({summary['accuracy']['reached']:.1e})"
    return word, f"{kinds}: {line}{missed}; {time.perf_counter() - start:.0f} s"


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
