"""Run a command, then print its seconds and peak gigabytes.

A child inherits its parent's peak memory, so this is a process of its own that imports next to nothing.
"""

import resource
import subprocess
import sys
import time

started = time.perf_counter()
status = subprocess.call(sys.argv[1:])
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
print(f"\n{time.perf_counter() - started} {peak}")
sys.exit(status)
