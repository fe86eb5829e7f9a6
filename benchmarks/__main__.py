"""Run every benchmark, or those named: `python -m benchmarks [steady ...]`."""

import importlib
import os
import pkgutil
import sys
from pathlib import Path

from benchmarks.harness import show

# Idle BLAS threads would count as processor time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
modules = [m.name for m in pkgutil.iter_modules([str(Path(__file__).parent)]) if m.name not in ("harness", "__main__")]
print("| figure | measured | target | detail |\n|---|---|---|---|")
for name in sys.argv[1:] or modules:
    module = importlib.import_module(f"benchmarks.{name}")
    if hasattr(module, "run"):
        show(module.run())
