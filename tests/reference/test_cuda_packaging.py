"""The extras bring the libraries that the CUDA solvers load, and compiled kernels are kept."""

import os
import re
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from cuda_support import needs_numba_cuda
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
# What each function of CuPy loads, beyond the runtime and the compiler. `@` loads cuBLAS.
LOADS = dict.fromkeys(("asarray", "concatenate", "empty", "zeros"), ()) | {
    "linalg.inv": ("cusolver", "cusparse", "cublas")
}


def toolkit_parts(requirement):
    if requirement.name == "cuda-toolkit":
        return requirement.extras
    needs = map(Requirement, metadata.requires(requirement.name))
    chosen = [
        need
        for need in needs
        if need.name == "cuda-toolkit"
        and any(need.marker.evaluate({"extra": e}) for e in requirement.extras)
    ]
    return {part for need in chosen for part in need.extras}


@needs_numba_cuda
def test_the_extras_have_every_library_that_the_solvers_load():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("kinetic/reference/**/*.py"))
    loaded = {part for name in re.findall(r"xp\.([a-z_.]+)", source) for part in LOADS[name]}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    try:
        brought = {part for line in extras["cuda13"] for part in toolkit_parts(Requirement(line))}
    except metadata.PackageNotFoundError:
        pytest.skip("needs the packages for CUDA 13")
    assert brought >= loaded | {"cublas", "cudart", "nvrtc", "nvvm"}
    assert extras["cuda12"] == [re.sub(r"(cuda|cu)13", r"\g<1>12", one) for one in extras["cuda13"]]


COMPILE = """
from types import SimpleNamespace
from unittest import mock

from numba import types
from numba.cuda import dispatcher
from kinetic.reference.gas.kernels import gpu

device = SimpleNamespace(compute_capability=(8, 6))
context = SimpleNamespace(device=device)
with (
    mock.patch("numba.cuda.cudadrv.devices.get_context", return_value=context),
    mock.patch.object(dispatcher, "get_current_device", return_value=device),
    mock.patch.object(dispatcher._Kernel, "bind", lambda kernel: kernel._codelibrary.get_asm_str()),
):
    arrays = (types.Array(types.float64, rank, "C") for rank in (4, 3, 2, 3))
    gpu.moments.compile((*arrays, types.int64))
print(sum(gpu.moments.stats.cache_hits.values()))
"""


@needs_numba_cuda
def test_a_second_process_reads_a_kernel_from_the_cache(tmp_path):
    """All is real but the driver, which would load the kernel."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    words = [sys.executable, "-c", COMPILE]
    assert [int(subprocess.check_output(words, env=environment)) for _ in range(2)] == [0, 1]
