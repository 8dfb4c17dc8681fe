"""Time a command of CQT-Toolbox under Octave, on our own operators, and bring its result back."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat

from qtoeplitz import QT

_SCRIPT = """
warning('off', 'all'); try, pkg load control; end
addpath('{path}'); cqtoption('threshold', {tol}); load('in.mat');
{operands}
seconds = inf;
for repeat = 1:{repeats}
  start = tic; X = {command}; seconds = min(seconds, toc(start));
  if seconds > 20, break; end
end
[lower, upper] = symbol(X); sides = size(X); W = []; Z = [];
if isinf(sides(1)), [U, V] = correction(X); else, [U, V, W, Z] = correction(X); end
save('-v7', 'out.mat', 'seconds', 'lower', 'upper', 'U', 'V', 'W', 'Z', 'sides');
"""


def time_toolbox(checkout, command, tol, repeats=2, **operators):
    """Return the best time of an Octave expression in the named operators, and its value."""
    arrays, lines = {}, []
    for name, operator in operators.items():
        symbol, (lower, upper) = operator.symbol, operator.bandwidth
        U, V = operator.factors
        parts = {
            "lower": [symbol[-k] for k in range(lower + 1)],
            "upper": [symbol[k] for k in range(upper + 1)],
            "U": U,
            "V": V,
        }
        if np.isfinite(operator.shape[0]):
            parts |= dict(zip("WZmn", (*operator.end_factors, *operator.shape), strict=True))
        arrays |= {f"{name}_{part}": np.array(value, float) for part, value in parts.items()}
        lines.append(f"{name} = cqt({', '.join(f'{name}_{part}' for part in parts)});")
    path = str(Path(checkout).resolve()).replace("'", "''")
    script = _SCRIPT.format(path=path, tol=tol, operands="\n".join(lines), repeats=repeats, command=command)
    with tempfile.TemporaryDirectory() as folder:
        savemat(Path(folder, "in.mat"), arrays)
        run = subprocess.run(
            ["octave-cli", "--quiet", "--eval", script],
            cwd=folder,
            capture_output=True,
            text=True,
            timeout=3600,
            check=False,
        )
        if not Path(folder, "out.mat").exists():
            raise RuntimeError(f"the toolbox failed on {command}: {run.stderr}")
        result = loadmat(Path(folder, "out.mat"))
    coefficients = {
        sign * k: c for sign, side in ((-1, "lower"), (1, "upper")) for k, c in enumerate(result[side].ravel())
    }
    shape, ends = tuple(result["sides"].ravel()), (result["W"], result["Z"])
    X = QT(coefficients, factors=(result["U"], result["V"]), shape=shape, end_factors=ends, tol=1e-16)
    return result["seconds"].item(), X


def exact(operator):
    """The operator with a tolerance at rounding, so that a residual is not compressed away."""
    parts = {name: getattr(operator, name) for name in ("factors", "shape", "end_factors", "limit")}
    return QT(operator.symbol, **parts, tol=1e-16)
