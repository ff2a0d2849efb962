"""How the files in this folder were made. It only runs on commit 5246ca8, the first release.

They stand for what users have stored, so none is ever made again: the script only adds what is
missing. Run it with a checkout of that commit on PYTHONPATH.

    runs/       run folders, besides those in ../format-1
    expected/   for each run of both folders, what the release predicts, resumes and fine-tunes to
    study/      a study folder, of which one run is missing
    results/    result files, and in expected/results.npz the numbers in them
"""

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from kinetic.neural.trainer import Trainer

import kinetic

COMMIT = "5246ca8"
HERE = Path(__file__).parent
LINE, SQUARE = {"x": [0, 1]}, {"x": [0, 1], "y": [-0.5, 1]}


def transport(f, boundary=None, domain=LINE, **physics):
    boundary = {"kind": "inflow", **boundary} if boundary else {"kind": "periodic"}
    tables = {"domain": domain, "physics": physics, "initial": {"f": f}, "boundary": boundary}
    return {"model": "transport", "t_final": 0.15, **tables}


def gas(rho, u, T, kind="periodic", t_final=0.12, **physics):
    initial = {"rho": rho, "u": u, "T": T}
    tables = {"domain": LINE, "physics": physics, "initial": initial, "boundary": {"kind": kind}}
    return {"model": "esbgk" if "nu" in physics else "bgk", "t_final": t_final, **tables}


def device(doping, bias=1.5, beta=0.01):
    physics = {"temperature": 0.6, "beta": beta, "bias": bias, "doping": doping}
    return {"model": "semiconductor", "t_final": 0.08, "domain": LINE, "physics": physics}


SLAB = transport(
    "where(x < 0.4, 1.5 + 0.5*v, 0.3 + x)",
    {"left": "(1 + sin(20*t))*v", "right": "where(t < 0.05, 0.8, 0.1)"},
    sigma_s="where(x < 0.7, 2, 0.4 + x)",
    sigma_a="where(x > 0.55, 1.5, 0.1)",
    source="where(x < 0.2, 3*(1 + 4*t), 0)",
)
WALLS = {"left": "1 + 0.5*vy", "right": 0, "bottom": "x*(1 + 3*t)", "top": 0.2}
PLANE = transport(
    "where((x < 0.45) & (y > 0.1), 1.2, 0.3)",
    WALLS,
    SQUARE,
    sigma_s="where(x < 0.65, 3, 0.7)",
    sigma_a="where(y < 0.45, 0.1, 1)",
    source="where(y < -0.1, 2, 0)",
)
SHOCK_TUBE = gas(
    "where(x < 0.45, 2, 0.6)",
    "where(x < 0.7, 0.5, -0.2)",
    "where(x < 0.45, 1.4, 0.8)",
    "outflow",
    velocity_dims=3,
    nu=-0.4,
    tau="1.5*rho*T**0.3",
)
SOUND = gas("1.3 + 0.2*sin(2*pi*x)", "0.3 + 0.1*cos(4*pi*x)", "0.8 + 0.1*cos(2*pi*x)", tau=2)
JUNCTIONS = device("where((x > 0.3) & (x < 0.65), 0.1, 2)")
PROBLEMS = {
    "doping-jump": JUNCTIONS,
    "doping-reverse-bias": device("1 + 0.8*tanh((x - 0.4)/0.1)", bias=-4, beta=0.3),
    "slab-jumps": SLAB,
    "slab-void": transport(
        "sin(9*pi*x)", {"left": -1, "right": 0}, sigma_s="where(x < 0.5, 0, 4)", source="x - 0.5"
    ),
    "ring-seam": transport("0.2 + x*(1 + 0.3*v)", sigma_s="1 + x", sigma_a=0.3),
    "ring-smooth": transport("1 + 0.6*v*cos(6*pi*x)", sigma_s=0.5, source="1 + sin(2*pi*x - 9*t)"),
    "plane-jumps": PLANE,
    "plane-periodic": transport("1 + 0.5*sin(2*pi*x)*cos(4*pi*y/3) + 0.2*vx", None, SQUARE),
    "gas-breaking-wave": gas(1, "0.9*sin(2*pi*x)", 0.7, t_final=0.4),
    "gas-seam": gas("1 + x", 0.2, "where(x < 0.6, 1, 1.5)", velocity_dims=2),
    "gas-esbgk-jumps": SHOCK_TUBE,
    "gas-smooth-outflow": gas("1 + 0.1*tanh(6*x - 3)", "0.2*x", 1.2, "outflow", tau="rho"),
    # These reach the caps on velocity nodes, panels, harmonics and the wavenumber.
    "gas-capped": gas("1 + 0.3*sin(26*pi*x)", "sin(2*pi*x)", "0.01 + sin(pi*x)**2", t_final=0.3),
    "doping-capped": device("where(x < 0.5, 1, 1e-3)", bias=200),
    "slab-capped": transport("1 + tanh(900*(x - 0.48))", {"left": 0, "right": 1}),
    "ring-capped": transport("1 + 0.5*sin(24*pi*x)", sigma_s=30),
}

# Features that the release's sampling misses, or sees in part. 0.325 is an output point that lies
# between its samples, and 0.375 is one that its search for jumps hits.
NARROW = {
    "box": "where(abs(x - 0.325) < 5e-6, 1, 0)",
    "gaussian": "exp(-((x - 0.325)/1e-5)**2)",
    "seen-box": "where(abs(x - 0.375) < 5e-6, 1, 0)",
}
LIT = {"left": 1, "right": 0}
for name, shape in NARROW.items():
    PROBLEMS |= {
        f"narrow-gas-{name}": gas(f"1 + 0.2*sin(2*pi*x) + 3*{shape}", 0, 1),
        f"narrow-initial-{name}": transport(f"0.5 + 0.2*x + 3*{shape}", LIT),
        f"narrow-sigma-{name}": transport(0.3, LIT, sigma_s=f"1 + 1e4*{shape}"),
        f"narrow-doping-{name}": device(f"1 - 0.5*x + 3*{shape}"),
    }
BEAM = "exp(-((v - 0.62)/1e-3)**2)"
DISC = "where(hypot(x - 0.5, y - 0.2) < 0.3, 1, 0)"
PROBLEMS |= {
    "narrow-beam": transport(f"0.2 + 50*x*{BEAM}", {"left": f"0.5 + 100*{BEAM}", "right": 0}),
    "narrow-pulse": transport(0.2, {"left": "1 + 50*exp(-((t - 0.04)/1e-5)**2)", "right": 0}),
    "narrow-curved-jump": transport(f"0.2 + {DISC}", WALLS, SQUARE, sigma_s=f"1 + 4*{DISC}"),
    "narrow-many-jumps": transport("1 + 0.5*sign(sin(12*pi*x + 0.3))", LIT),
}

SMALL = {"width": 8, "depth": 2, "strata": 2, "batch": 48, "steps": 30, "learning_rate": 0.05}
ADAM = SMALL | {"optimizer": "adam"}
POINTWISE = SMALL | {"batch": 16, "learning_rate": 0.02}
RUNS = {name: (problem, ADAM) for name, problem in PROBLEMS.items()}
for name, problem in {"slab": SLAB, "gas": SHOCK_TUBE, "doping": JUNCTIONS}.items():
    RUNS |= {f"{name}-{p}": (problem, POINTWISE | {"preset": p}) for p in ("paper", "pinn")}
RUNS |= {
    "plane-paper": (PLANE, POINTWISE | {"preset": "paper", "quadrature": 12}),
    "gas-periodic-paper": (SOUND, POINTWISE | {"preset": "paper", "quadrature": 40}),
    "slab-input": (SLAB, ADAM | {"conditioning": "input", "eps_range": [1e-5, 2]}),
    "gas-input": (SOUND, ADAM | {"conditioning": "input", "tasks": "terms"}),
    "stopped-soap": (SOUND, SMALL | {"steps": 44, "learning_rate": 0.02}),
    "stopped-algorithm1": (JUNCTIONS, POINTWISE | {"preset": "paper", "steps": 20}),
    # It goes on past step 200, where the points and the strata follow the residual.
    "stopped-adaptive": (SLAB, ADAM | {"steps": 212, "sampling": "adaptive", "method": "famo"}),
}
STOPS = {"stopped-soap": 22, "stopped-algorithm1": 10, "stopped-adaptive": 195}
BOTH_MODES = {"doping-jump", "slab-jumps", "gas-esbgk-jumps", "slab-paper", "stopped-soap"}

EPS, TIMES = [1e-5, 0.03, 0.7], np.array([0, 0.01, 0.3, 1])
TUNING = {"eps": [2e-3, 0.4], "steps": 3, "seed": 7}
STUDY = {"methods": ["hrgrad", "ls"], "seeds": 2, "eps": [1e-3, 0.5]} | ADAM | {"steps": 8}
RESULTS = {
    "slab": (SLAB, {"cells": 40, "points": 10}),
    "gas": (SHOCK_TUBE, {"cells": 40, "points": 10}),
    "plane": ("transport-2d", {"cells": 8, "points": 4}),
    "doping": (JUNCTIONS, {"cells": 40, "points": 6}),
}


def train(name, folder):
    problem, settings = RUNS[name]
    problem, advance = {"name": name} | problem, Trainer.advance
    if name not in STOPS:
        kinetic.train(problem, out=folder, **settings)
        return

    def until_stopped(trainer):
        if trainer.step == STOPS[name]:
            raise InterruptedError
        return advance(trainer)

    try:
        with mock.patch.object(Trainer, "advance", until_stopped):
            kinetic.train(problem, out=folder, checkpoint_every=STOPS[name], **settings)
    except InterruptedError:
        pass


def expectations(folder):
    """Arrays named stage/quantity. Only the run as it was loaded has f."""
    run = kinetic.load(folder)
    stages = {"loaded": run}
    if run.steps < run.settings.steps:
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copytree(folder, Path(scratch) / "run")
            stages["resumed"] = kinetic.train(run.problem, out=copy, resume=True)
    for mode in ("mad-lm", "mad-l")[: 1 + (folder.name in BOTH_MODES)]:
        stages[mode] = kinetic.finetune(run, mode=mode, **TUNING)

    arrays = {}
    points = 20 if len(run.problem.domain.axes) == 1 else 5
    for stage, surrogate in stages.items():
        eps = TUNING["eps"] if stage.startswith("mad") else EPS
        times = TIMES * run.problem.t_final
        result = surrogate.predict(eps, times, points, distribution=stage == "loaded")
        found = {name: result[name].values for name in result.coords}
        found |= {name: result[name].values.astype("float32") for name in result.data_vars}
        found |= {"weights": surrogate.weights.numpy(), "loss": surrogate.history.loss.values}
        arrays |= {f"{stage}/{name}": values for name, values in found.items()}
    return arrays


def make_results(folder):
    folder.mkdir()
    made = {
        name: kinetic.solve(problem, [0.01, 1], [0, 0.05], distribution=True, **grid)
        for name, (problem, grid) in RESULTS.items()
    }
    made["predicted"] = kinetic.predict(HERE / "runs/slab-jumps", 0.1, points=6, distribution=True)
    arrays = {}
    for name, result in made.items():
        kinetic.save_result(result, folder / f"{name}.nc")
        arrays |= {f"{name}/{key}": result[key].values for key in result.variables}
    np.savez_compressed(HERE / "expected/results.npz", **arrays)


def main():
    source = Path(kinetic.__file__).parent
    head = subprocess.check_output(["git", "-C", source, "rev-parse", "HEAD"], text=True)
    changes = subprocess.check_output(["git", "-C", source, "diff", "HEAD"])
    if changes or not head.startswith(COMMIT):
        raise SystemExit(f"this script only runs on commit {COMMIT}; put it on PYTHONPATH")
    warnings.filterwarnings("ignore", ".*finish it with --resume")
    (HERE / "expected").mkdir(exist_ok=True)
    for name in RUNS:
        if not (HERE / "runs" / name).exists():
            train(name, HERE / "runs" / name)
    for folder in [*HERE.glob("runs/*"), *HERE.parent.glob("format-1/*")]:
        if not (path := HERE / "expected" / f"{folder.name}.npz").exists():
            np.savez_compressed(path, **expectations(folder))
    if not (HERE / "study").exists():
        kinetic.compare("transport-periodic", out=HERE / "study", scheduler="threads", **STUDY)
        shutil.rmtree(HERE / "study/runs/ls-seed1")
    if not (HERE / "results").exists():
        make_results(HERE / "results")


if __name__ == "__main__":
    main()
