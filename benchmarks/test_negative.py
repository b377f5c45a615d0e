"""Times the exact conditional fit on grouped counts, and prints one JSON line for each design.

Usage: python benchmarks/test_negative.py [TESTS]
"""

import json
import resource
import sys
import time

import numpy as np
from scipy import sparse
from scipy.special import expit

from velib.models.conditional import Conditional
from velib.models.newton import maximise
from velib.models.shapes import Shape

CURVE = Shape("linear", (30, 60, 90, 120, 180, 240), jump=True)
PRODUCTS, DAYS = 3, 300
TRUTH = np.concatenate([np.array([-2.4, -2.3, -2.1, -1.8, -1.6, -1.2, -0.9, 0.3]) * share for share in (1, 0.9, 0.5)])


def exposures() -> tuple[sparse.csr_array, np.ndarray]:
    """The design row and the share of tests of the unvaccinated, and of each product on each day since the dose."""
    curves = sparse.block_diag([sparse.csr_array(CURVE.basis(np.arange(DAYS)))] * PRODUCTS)
    design = sparse.csr_array(sparse.vstack([sparse.csr_array((1, len(TRUTH))), curves]))
    return design, np.append(0.35, np.full(PRODUCTS * DAYS, 0.65 / (PRODUCTS * DAYS)))


def draw(sizes: np.ndarray, rng: np.random.Generator) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, np.ndarray]:
    design, shares = exposures()
    cells, counts = [], []
    for strata in np.array_split(np.arange(len(sizes)), 40):
        stratum = np.repeat(strata, sizes[strata])
        found = np.unique(stratum * len(shares) + rng.choice(len(shares), len(stratum), p=shares), return_counts=True)
        cells.append(found[0])
        counts.append(found[1])
    (stratum, row), tests = np.divmod(np.concatenate(cells), len(shares)), np.concatenate(counts)
    cases = rng.binomial(tests, expit(rng.normal(-1, 0.7, len(sizes))[stratum] + (design @ TRUTH)[row]))
    return design[row], tests, cases, stratum


def run(name: str, sizes: np.ndarray, rng: np.random.Generator) -> dict[str, object]:
    design, tests, cases, stratum = draw(sizes, rng)
    start, cpu_start = time.perf_counter(), time.process_time()
    fit = maximise(Conditional(design, tests, cases, stratum), len(TRUTH))
    seconds, cpu_seconds = time.perf_counter() - start, time.process_time() - cpu_start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return {
        "benchmark": f"test_negative, {name}",
        "tests": int(tests.sum()),
        "strata": len(sizes),
        "largest_stratum": int(sizes.max()),
        "distinct_rows": len(tests),
        "parameters": len(TRUTH),
        "steps": fit.steps,
        "converged": fit.converged,
        "largest_z_from_truth": round(float(np.max(abs(fit.coefficients - TRUTH) / np.diag(fit.covariance) ** 0.5)), 2),
        "seconds": round(seconds, 2),
        "cpu_seconds": round(cpu_seconds, 2),
        "peak_mb": round(peak),
    }


def main(tests: int) -> None:
    rng = np.random.default_rng(1)
    run("compiling the kernel", np.full(40, 500), rng)
    uneven = np.append(100_000, np.exp(rng.uniform(np.log(2), np.log(100_000), tests // 1000)).astype(int))
    # In order of rising memory, because the peak is the whole process's.
    designs = {
        "strata of 100,000": np.full(max(tests // 100_000, 1), 100_000),
        "strata of 2 to 100,000": uneven[: np.searchsorted(np.cumsum(uneven), tests) + 1],
        "strata of 2 to 10": rng.integers(2, 11, tests // 40),
        "strata of 2,000": np.full(max(tests // 2000, 1), 2000),
    }
    for name, sizes in designs.items():
        print(json.dumps(run(name, sizes, rng)), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20_000_000)
