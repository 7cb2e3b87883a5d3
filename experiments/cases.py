"""Run `jaxgeo invert` on the shared cases, with an empty compilation cache, and score it.

usage: JAXGEO_DATA=FOLDER python experiments/cases.py [CASE...]
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import xarray as xr
from _common import case, rms

LAYERS = {"basin": "basement", "salt": "salt"}


print("case      depth error, m  whole process, s")
for name in sys.argv[1:] or LAYERS:
    with tempfile.TemporaryDirectory() as output:
        command = [sys.executable, "-m", "jaxgeo", "invert", case(name) / "project.toml", "-o", output]
        started = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | {"JAXGEO_CACHE": ""})
        seconds, top = time.perf_counter() - started, xr.load_dataset(Path(output, "model.nc"))[f"{LAYERS[name]}_top"]
    truth = xr.load_dataarray(case(name) / "truth.nc")
    print(f"{name:8}  {rms((top.values - truth.values)[8:-8, 8:-8]):14.0f}  {seconds:16.0f}", flush=True)
print(f"peak memory {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6:.1f} GB")
