"""Plant one-token errors in the kernels, one at a time, and name the test that finds each.

Run: python tools/plant_errors.py [numbers]. Each is planted in a copy, and compiled afresh.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[1]
JOINT, SV_JOINT = "mcmc/test_joint_distribution.py", "mcmc/test_sv_joint.py"
SV = "mcmc/test_sv.py"
# The module, the right code, the wrong code, and the tests to try, in order.
ERRORS = [
    ("exact/local_level", "sd * z[k]", "sd * z[t]", "exact/test_paths.py"),
    ("exact/local_level", "C = R\n", "C = Q\n", "exact/test_kalman_dense.py"),
    ("exact/square_root", "(V_root), i, k]", "(V_root), k, i]", "exact/test_kalman_dense.py"),
    ("exact/quadrature", "float(top + math", "float(top - math", "exact/test_grid.py"),
    ("exact/quadrature", "else np.uintp(j), j + 1", "else np.uintp(j), j - 9", "exact"),
    ("mcmc/level", "(len(y), steps)", "(seen, steps)", JOINT),
    ("mcmc/level", "(x[1] - m0)", "(x[1] + m0)", JOINT),
    ("mcmc/sv/single", "else T - 2]", "else T - 1]", SV_JOINT),
    ("models/conjugate", "b = mean /", "b = mean *", SV_JOINT),
    ("mcmc/sv/blocks", "- max(log_excess", "- min(log_excess", SV_JOINT),
    ("mcmc/sv/mixture", "+ tilt[t]", "- tilt[t]", SV_JOINT),
    ("mcmc/sv/mixture", "b2 - P12 * mu", "b2 + P12 * mu", SV),
    ("mcmc/sv/gaussian", "= total + math.log", "= total - math.log", SV),
    ("mcmc/sv/standardised", "height += blocks", "height -= blocks", SV_JOINT),
    ("smc/resampling", "[cell] < end", "[cell] > end", "smc/test_resampling.py"),
    ("smc/loop", "weighted, columns[j]", "weighted, columns[k]", "smc/test_filter.py"),
    ("smc/backward", "(new[j], new_log_f[j])", "(new[j], log_f[j])", "smc/test_smoother.py"),
    ("em/standardised", "x[i, j] -= factor", "x[i, j] += factor", "em"),
    ("models/kim", "sqrt(r1 / r0)", "sqrt(r1 * r0)", "em"),
    ("models/truncated", "(z - low) ** 2 / 2", "(z - low) ** 2 / 4", "models/test_trends.py"),
]


def caught(number: int) -> bool:
    module, right, wrong, tests = ERRORS[number - 1]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "lib")
        shutil.copytree(ROOT / "lib", copy, ignore=shutil.ignore_patterns("__pycache__"))
        file = copy / "hiddenstates" / f"{module}.py"
        if (source := file.read_text(encoding="utf-8")).count(right) != 1:
            raise ValueError(f"{module} no longer has {right!r} just once; mend error {number}.")
        file.write_text(source.replace(right, wrong), encoding="utf-8")
        # Tests that plant errors of their own could fail merely because the source has changed.
        options = ["-x", "-q", "--tb=no", "-p", "no:cacheprovider", "-k", "not planted"]
        done = subprocess.run(
            [sys.executable, "-m", "pytest", *options, *(f"tests/{t}" for t in tests.split())],
            cwd=ROOT,
            env=os.environ | {"PYTHONPATH": str(copy), "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            encoding="utf-8",
        )
    failed = re.findall(r"^FAILED (.*)", done.stdout, re.MULTILINE)
    missed = "MISSED" if done.returncode == 0 else done.stdout[-300:]
    print(f"{number:2} {module}: {failed[0] if failed else missed}", flush=True)
    return bool(failed)


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:]] or range(1, len(ERRORS) + 1)
    with ThreadPoolExecutor(2) as pool:
        sys.exit(not all(list(pool.map(caught, numbers))))
