"""2D transport's CUDA back end: simulated, compiled, and compared with the CPU on a GPU."""

from types import SimpleNamespace

import numpy as np
import pytest
from cuda_support import compile_for_sm86, has_gpu, needs_gpu, needs_numba_cuda, run_simulated
from test_transport_cases import error, request, transport

from kinetic.errors import DeviceError, MissingExtraError
from kinetic.problems import load_problem
from kinetic.reference.transport import solve, solve_cuda
from kinetic.reference.transport.kernels.cpu import CPU
from kinetic.reference.transport.kernels.state import Backend, Sweep, SweepCells

LIT = transport("x*(1 + vy)", ["vx*(1 + t)", 0, "x", 1], y=(0, 2), sigma_s="2 + x*y/9", source=1)
RING = transport("cos(2*pi*x)*(1 + vx + vx*vy)", y=(0, 1), sigma_s=2)
CLOUD = LIT.replace(
    physics={"g": 0.3, "directions": "sphere", "source": "1 + vx"},
    boundary={
        "left": {"kind": "beam", "v": 0.6, "flux": 1},
        "right": {"kind": "wall", "albedo": 0.5},
        "bottom": "mirror",
        "top": "mirror",
    },
)


def sweeps_match_the_cpu():
    """Random arrays on meshes that are wider than tall and taller than wide."""
    from kinetic.reference.transport.kernels import gpu

    draw = np.random.default_rng(1).random
    for nx, ny, remembers in ((3, 2, True), (1, 3, False)):
        count, size, directions = 4 * nx * ny, 2, 3
        modes = size**2
        rates, exits = draw((2, 2, size)) + 1j * draw((2, 2, size))
        coupling = draw((count, 2 * modes, 2 * modes)) / 10
        cells = SweepCells(
            draw((2, directions)), draw((count, 2)), rates, exits, draw(count), coupling
        )
        sweep = Sweep(
            draw((3, count, modes)) + 1j * draw((3, count, modes)),
            draw((count * remembers, 2, modes, directions)),
            np.arange(count) % 4,
            draw((4, ny, 2, size, directions)),
            draw((4, nx, 2, size, directions)),
        )
        twin, weights = Sweep(*(array.copy() for array in sweep)), draw((3, directions))
        found = *gpu.backend().sweep(cells, sweep, 2 + 1j, weights, True), *sweep[3:]
        expected = *CPU.sweep(cells, twin, 2 + 1j, weights, True), *twin[3:]
        for one, other in zip(found, expected, strict=True):
            np.testing.assert_allclose(one, other, rtol=1e-12, atol=1e-14)


def solution_matches_the_cpu():
    """One cell, one step and an even medium, since the simulator is slow."""
    problem = transport("x*(1 + vy)", ["vx*(1 + t)", 0, "x", 1], y=(0, 2), source=1)
    asked = request(problem, 0.3, [0.05], points=3, cells=1, velocities=4, steps=1)
    (found,), expected = solve_cuda(problem, [asked]), solve(problem, asked)
    for name, values in expected.fields.items():
        assert error(found.fields[name], values) < 1e-9


@needs_numba_cuda
@pytest.mark.parametrize("check", [sweeps_match_the_cpu, solution_matches_the_cpu])
def test_on_the_simulator(check):
    run_simulated(check)


@needs_numba_cuda
def test_kernel_compiles_for_sm86():
    from numba import complex128, float64, int64, types

    from kinetic.reference.transport.kernels.gpu import solve_diagonal

    def array(kind, rank):
        return types.Array(kind, rank, "C")

    cells = [(float64, 2)] * 2 + [(complex128, 2)] * 2 + [(float64, 1), (float64, 3)]
    sweep = [(complex128, 3), (float64, 4), (int64, 1), (float64, 5), (float64, 5)]
    groups = [types.Tuple([array(*entry) for entry in group]) for group in (cells, sweep)]
    signature = *groups, complex128, int64, array(float64, 4), array(float64, 5)
    assert "fma.rn.f64" in compile_for_sm86(solve_diagonal, signature)


class OnDevice(np.ndarray):
    """Refuses, as a CuPy array does, to be combined with an array on the host."""

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        assert all(isinstance(one, OnDevice) or np.ndim(one) == 0 for one in inputs)
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        return on_device(getattr(ufunc, method)(*map(np.asarray, inputs), **options))


def on_device(array):
    return np.asarray(array).view(OnDevice)


@pytest.mark.parametrize("problem", [LIT, RING, CLOUD])
def test_host_and_device_arrays_are_kept_apart(problem):
    def sweep(cells, sweep, shift, weights, keep):
        assert all(isinstance(array, OnDevice) for array in (*cells, *sweep, weights))
        cells, sweep = SweepCells(*map(np.asarray, cells)), Sweep(*map(np.asarray, sweep))
        return tuple(map(on_device, CPU.sweep(cells, sweep, shift, np.asarray(weights), keep)))

    def concatenate(arrays, axis=0):
        assert all(isinstance(array, OnDevice) for array in arrays)
        return on_device(np.concatenate(arrays, axis))

    library = SimpleNamespace(
        asarray=on_device, zeros=lambda *shape: on_device(np.zeros(*shape)), concatenate=concatenate
    )
    asked = request(problem, 0.3, points=3, cells=2, velocities=8, steps=1, distribution=True)
    found = solve(problem, asked, Backend(library, np.asarray, sweep))
    np.testing.assert_array_equal(found.fields["f"], solve(problem, asked).fields["f"])


@pytest.mark.skipif(has_gpu(), reason="there is a GPU")
def test_message_without_a_gpu():
    with pytest.raises((DeviceError, MissingExtraError), match=r"backend 'cpu'|pip install"):
        solve_cuda(LIT, [request(LIT, 1)])


@pytest.mark.gpu
@needs_gpu
@pytest.mark.parametrize("problem", [load_problem("transport-2d"), LIT, RING, CLOUD])
def test_gpu_matches_cpu(problem):
    requests = [request(problem, eps, cells=12, velocities=32, steps=4) for eps in (1, 1e-2, 1e-8)]
    for asked, found in zip(requests, solve_cuda(problem, requests), strict=True):
        assert error(found.fields["rho"], solve(problem, asked).fields["rho"]) < 1e-7
