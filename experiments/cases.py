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

import numpy as np
import xarray as xr

LAYERS = {"basin": "basement", "salt": "salt", "thwaites": "rock"}

folder = Path(os.environ.get("JAXGEO_DATA", "no folder")) / "cases"
if not folder.is_dir():
    sys.exit("skipped: set JAXGEO_DATA to the folder that holds cases/")
print("case      depth error, m  whole process, s")
for case in sys.argv[1:] or LAYERS:
    with tempfile.TemporaryDirectory() as output:
        command = [sys.executable, "-m", "jaxgeo", "invert", folder / case / "project.toml", "-o", output]
        started = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | {"JAXGEO_CACHE": ""})
        seconds, top = time.perf_counter() - started, xr.load_dataset(Path(output, "model.nc"))[f"{LAYERS[case]}_top"]
    truth = xr.load_dataarray(folder / case / "truth.nc")
    error = (top.values - (-1 if truth.name == "elevation" else 1) * truth.values)[8:-8, 8:-8]
    print(f"{case:8}  {np.sqrt(np.nanmean(error**2)):14.0f}  {seconds:16.0f}", flush=True)
print(f"peak memory {resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6:.1f} GB")
