"""Three ways to test CUDA kernels: on the simulator, by compiling them, and on a real GPU."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from kinetic.errors import KineticError
from kinetic.reference.cuda import array_module, simulated


def has_gpu():
    try:
        return not simulated() and array_module() is not None
    except KineticError:
        return False


needs_gpu = pytest.mark.skipif(not has_gpu(), reason="needs an NVIDIA GPU")
needs_numba_cuda = pytest.mark.skipif(
    importlib.util.find_spec("numba_cuda") is None, reason="needs the extra cuda12 or cuda13"
)


def run_simulated(check):
    """Call a test module's function in a new process: numba picks the simulator on import."""
    folder = Path(sys.modules[check.__module__].__file__).parent
    path = os.pathsep.join([str(folder), *sys.path])
    done = subprocess.run(
        [sys.executable, "-c", f"from {check.__module__} import {check.__name__} as f; f()"],
        env=os.environ | {"NUMBA_ENABLE_CUDASIM": "1", "PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def compile_for_sm86(kernel, signature):
    """The kernel's PTX, once it has also been assembled to machine code. Needs no driver."""
    from cuda.bindings import nvjitlink
    from numba import cuda

    # Device functions are compiled for the current device, so one has to be supplied.
    device = SimpleNamespace(compute_capability=(8, 6))
    with mock.patch("numba.cuda.dispatcher.get_current_device", return_value=device):
        ptx, _ = cuda.compile_ptx(kernel.py_func, signature, cc=(8, 6))
    assert ".target sm_86" in ptx
    linker, source = nvjitlink.create(1, ["-arch=sm_86"]), ptx.encode()
    try:
        nvjitlink.add_data(linker, nvjitlink.InputType.PTX, source, len(source), "kernel.ptx")
        nvjitlink.complete(linker)
        assert nvjitlink.get_linked_cubin_size(linker) > 0
    finally:
        nvjitlink.destroy(linker)
    return ptx
