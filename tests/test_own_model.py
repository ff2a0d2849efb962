"""A model from outside the package: the Goldstein–Taylor example, and how models are registered."""

import json
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from pydantic import create_model
from scipy.linalg import expm

import kinetic
from kinetic.errors import (
    AccuracyWarning,
    InputError,
    KineticWarning,
    StorageError,
    UnknownModelError,
)
from kinetic.neural.training.trainer import Trainer
from kinetic.problems import registry

EXAMPLE = Path(__file__).parents[1] / "examples" / "goldstein_taylor.py"
WAVE = """model = "Goldstein_Taylor"
t_final = 0.1
domain.x = [-1, 1]
physics.sigma = 2
initial.rho = "1 + sin(pi*x)"
"""
TINY = {"steps": 6, "width": 8, "depth": 2, "batch": 16}

pytestmark = pytest.mark.usefixtures("own_models")


def define():
    return SimpleNamespace(**runpy.run_path(str(EXAMPLE), run_name="notebook"))


@pytest.fixture
def example(own_models):
    return define()


@pytest.fixture
def wave(example, tmp_path):
    (tmp_path / "wave.toml").write_text(WAVE)
    return kinetic.load_problem(tmp_path / "wave.toml")


def forget():
    del registry._MODELS["goldsteintaylor"]


def python(folder, *words):
    done = subprocess.run([sys.executable, *words], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def two_speeds(eps, t=0.1, x=np.linspace(-1, 1, 21)):  # noqa: B008
    """ρ and j of WAVE, from the equations for f₊ and f₋ themselves."""
    fields = []
    for one in eps:
        rates = np.diag([-1j, 1j]) * np.pi / one + np.array([[-1, 1], [1, -1]]) / one**2
        right, left = (expm(t * rates).sum(1)[:, None] * np.exp(1j * np.pi * x)).imag
        fields.append([[1 + (right + left) / 2], [(right - left) / (2 * one)]])
    rho, j = np.moveaxis(fields, 1, 0)
    axes = ("eps", "t", "x")
    return xr.Dataset({"rho": (axes, rho), "j": (axes, j)}, {"eps": eps, "t": [t], "x": x})


def test_the_closed_form_solves_the_equations_of_the_two_speeds(wave):
    exact = two_speeds([1, 1 / np.pi, 0.1, 1e-3])  # the second has a double root
    solved = kinetic.solve(wave, exact.eps, x=exact.x)
    xr.testing.assert_allclose(solved[["rho", "j"]], exact, atol=1e-8)
    heat = kinetic.solve(wave, 1, limit="diffusion").rho.squeeze()
    np.testing.assert_allclose(heat, 1 + np.exp(-0.05 * np.pi**2) * np.sin(np.pi * heat.x))


def test_the_surrogate_is_accurate_down_to_the_limit(wave):
    surrogate = kinetic.train(wave, preset="quick", depth=3)
    report = kinetic.validate(surrogate)
    assert report.worst() < 3e-3  # the initial data are 0.25 away
    assert report.worst("j") < 3e-2
    assert kinetic.validate(surrogate, 1e-6, against="diffusion").worst() < 3e-3


def test_a_run_resumes_loads_and_is_fine_tuned(wave, tmp_path, monkeypatch):
    whole, advance = kinetic.train(wave, **TINY), Trainer.advance
    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "advance", lambda self: advance(self) / (self.step < 5))
        with pytest.raises(ZeroDivisionError):
            kinetic.train(wave, out=tmp_path / "run", checkpoint_every=3, **TINY)
    kinetic.train(tmp_path / "wave.toml", out=tmp_path / "run", resume=True)
    xr.testing.assert_equal(kinetic.predict(tmp_path / "run", 0.1), whole.predict(0.1))
    tuned = kinetic.finetune(tmp_path / "run", 0.1, steps=2)
    assert not tuned.weights.equal(whole.weights)
    kinetic.save_result(tuned.predict(0.1), tmp_path / "tuned.nc")
    labels = [axes.get_ylabel() for axes in kinetic.plot(tmp_path / "tuned.nc").axes]
    assert labels == ["ρ", "j"]


def test_a_model_in_a_script_reaches_worker_processes(tmp_path):
    (tmp_path / "wave.toml").write_text(WAVE)
    definitions = EXAMPLE.read_text("utf-8").partition('if __name__ == "__main__"')[0]
    use = f"""
before = MicroMacro.residuals, GoldsteinTaylor.__pydantic_validator__
study = kinetic.compare("wave.toml", "ls,hrgrad", 1, "study", eps=[1, 0.1], **{TINY})
assert not study.summary.failed.any(), study.runs
assert before == (MicroMacro.residuals, GoldsteinTaylor.__pydantic_validator__)
here = kinetic.train("wave.toml", "ls", **{TINY})
assert here.weights.equal(kinetic.load("study/runs/ls-seed0").weights)
far, near = (kinetic.solve("wave.toml", [1, 0.1], scheduler=s) for s in ("processes", "threads"))
assert far.equals(near)
"""
    (tmp_path / "script.py").write_text(definitions + use, "utf-8")
    python(tmp_path, "script.py")


def test_the_command_line_imports_a_file(command, tmp_path):
    (tmp_path / "wave.toml").write_text(WAVE)
    solve = ["solve", "wave.toml", "--eps", "1,0.1", "--scheduler", "processes"]
    status, _, err = command(*solve)
    assert status == 2
    assert "--import" in err
    status, out, err = command("--import", EXAMPLE, *solve)
    assert (status, err) == (0, "")
    assert "modes" in out
    for absent in ("absent.py", "absent.module", "a folder/b"):
        status, _, err = command("--import", absent, "list")
        assert status == 2
        assert "neither a .py file nor an installed module" in err


def test_an_installed_model_is_found_and_solved_without_torch(tmp_path):
    page = (EXAMPLE.parents[1] / "docs" / "own-equation.md").read_text("utf-8")
    module = page.split("```python\n")[1].partition("problem = ")[0]
    module = module.replace("(Decay, ", '(Decay, "needs_torch:Ansatz", ')
    (tmp_path / "decay.py").write_text(module, "utf-8")
    (record := tmp_path / "decay-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: decay\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[kinetic.models]\nbad = absent\ndecay = decay\n")
    code = """
import sys, warnings, kinetic
kinetic.load_problem("bgk-smooth")
assert "decay" not in sys.modules
tables = {"model": "decay", "t_final": 1, "domain": {"x": [0, 1]}, "initial": {"rho": 2}}
with warnings.catch_warnings(record=True) as seen:
    print(kinetic.solve(tables, 1, points=1).rho.item())
assert any("'bad' (absent) failed to load" in str(one.message) for one in seen)
assert "torch" not in sys.modules
"""
    assert float(python(tmp_path, "-c", code)) == pytest.approx(2 / np.e)


def test_what_is_stored_imports_nothing_and_names_the_remedy(wave, tmp_path):
    kinetic.train(wave, out=tmp_path / "run", **TINY)
    result = kinetic.solve(wave, 1)
    forget()
    with pytest.raises(UnknownModelError, match="import the code that registers it"):
        kinetic.plot(result)
    (tmp_path / "planted.py").write_text("raise SystemExit")
    sys.path.append(str(tmp_path))
    stored = json.loads((path := tmp_path / "run" / "run.json").read_text())
    for name in ("goldstein-taylor", "planted", "planted:Model"):
        path.write_text(json.dumps(stored | {"problem": stored["problem"] | {"model": name}}))
        with pytest.raises(StorageError, match="import the code that registers it") as error:
            kinetic.load(tmp_path / "run")
        assert "damaged" not in str(error.value)


def test_a_run_needs_its_own_ansatz(example, wave, tmp_path):
    before = kinetic.train(wave, out=tmp_path / "run", **TINY).predict(0.1)

    class Changed(example.MicroMacro):
        def ansatz(self, decoder, at):
            rho, j = super().ansatz(decoder, at)
            return rho * 1.01, j

    kinetic.register_model(example.GoldsteinTaylor, Changed)
    with pytest.raises(StorageError, match="no longer predicts"):
        kinetic.load(tmp_path / "run")
    Changed.name = "goldstein-taylor-2"
    with pytest.raises(StorageError, match=r"cannot be loaded: .* ansatz 'goldstein-taylor-1'"):
        kinetic.load(tmp_path / "run")
    kinetic.register_model(example.GoldsteinTaylor, Changed, retired=[example.MicroMacro])
    xr.testing.assert_equal(kinetic.predict(tmp_path / "run", 0.1), before)


@pytest.mark.filterwarnings(
    "error::kinetic.errors.KineticWarning", "ignore::kinetic.errors.TrainingWarning"
)
def test_a_notebook_defines_its_model_again(wave, tmp_path):
    surrogate = kinetic.train(wave, out=tmp_path / "run", **TINY)
    worst = kinetic.validate(surrogate, 0.1).worst()
    again = define()
    assert type(kinetic.load_problem(wave)) is again.GoldsteinTaylor is not type(wave)
    assert kinetic.validate(surrogate, 0.1).worst() == worst
    assert kinetic.train(wave, out=tmp_path / "run", resume=True).steps == TINY["steps"]
    assert kinetic.finetune(surrogate, 0.1, steps=1).steps == 1
    assert not wave.same_physics(kinetic.load_problem(wave).replace(t_final=1))


def test_a_model_without_a_solver_needs_a_reference(example, wave, command, tmp_path):
    exact, surrogate = two_speeds([1, 0.1]), kinetic.train(wave, **TINY)
    errors = kinetic.validate(surrogate, reference=kinetic.solve(wave, exact.eps, x=exact.x)).errors
    kinetic.register_model(example.GoldsteinTaylor, example.MicroMacro)
    for call in (
        lambda: kinetic.solve(wave, 1),
        lambda: kinetic.validate(surrogate),
        lambda: kinetic.compare(wave, "ls", 1, "study", **TINY),
    ):
        with pytest.raises(InputError, match=r"no classical solver.* reference="):
            call()
    xr.testing.assert_allclose(kinetic.validate(surrogate, reference=exact).errors, errors)
    with pytest.raises(InputError, match="it has no j"):
        kinetic.validate(surrogate, reference=exact[["rho"]])
    study = kinetic.compare(
        wave, "hrgrad", 1, "study", reference=exact, scheduler="threads", **TINY
    )
    np.testing.assert_allclose(study.errors.squeeze(), errors.sel(norm="l2", field="rho"))

    exact.to_netcdf("exact.nc", engine="h5netcdf")
    status, _, err = command("train", "wave.toml", "--steps", 2, "--out", "run")
    assert status == 0
    assert "no solver" in err
    assert command("plot", "run", "--out", "run.png")[0] == 0
    assert "j l2" in command("validate", "run", "--reference", "exact.nc")[1]


def test_nothing_assumes_a_field_called_rho(example, wave, tmp_path):
    class Renamed(example.MicroMacro):
        def fields(self, *arguments):
            return {"n": super().fields(*arguments)["rho"]}

    example.GoldsteinTaylor.primary_fields = ("n",)
    kinetic.register_model(example.GoldsteinTaylor, Renamed)
    exact = two_speeds([1]).rename(rho="n")
    study = kinetic.compare(
        wave, "ls", 1, tmp_path / "s", reference=exact, scheduler="threads", **TINY
    )
    report = kinetic.validate(tmp_path / "s" / "runs" / "ls-seed0", reference=exact)
    assert "error in n" in str(study)
    assert study.errors.item() == report.worst()
    assert report.figure().axes[0].get_ylabel() == "n"


def test_its_formulas_are_searched_for_narrow_features(wave):
    with pytest.warns(AccuracyWarning, match=r"initial\.rho has a feature at x = 0\.3"):
        kinetic.solve(wave.replace(initial={"rho": "1 + exp(-((x - 0.3)/1e-8)^2)"}), 1)
    with pytest.warns(AccuracyWarning, match=r"initial\.rho has a pulse in x"):
        kinetic.train(wave.replace(initial={"rho": "1 + exp(-((x - 0.3)/1e-4)^2)"}), **TINY)


def test_f_is_given_at_the_registered_velocities(example, wave):
    def with_f(problem, request):
        fields = example.closed_form(problem, request).fields
        f = fields["rho"][..., None] + request.eps * fields["j"][..., None] * request.v
        return kinetic.Solution(fields | {"f": f}, 0.0)

    with pytest.raises(InputError, match="no default velocities"):
        kinetic.solve(wave, 1, distribution=True)
    with pytest.raises(InputError, match="has no f"):
        kinetic.solve(wave, 1, v=1)
    kinetic.register_model(
        example.GoldsteinTaylor, solver=with_f, velocities=lambda *_: ([-1, 1], [0.5, 0.5])
    )
    result = kinetic.solve(wave, 1, distribution=True)
    np.testing.assert_allclose((result.f * result.weight).sum("v"), result.rho)
    with pytest.raises(InputError, match="has no 'moments'; register it with formulation="):
        kinetic.train(wave)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"rho": np.ones((1, 5))}, "returned a dict"),
        (kinetic.Solution({"rho": np.ones((1, 5))}, 0), "has no j"),
        (kinetic.Solution(dict.fromkeys(("rho", "j"), np.ones(5)), 0), r"the shape \(1, 5\)"),
    ],
)
def test_a_solver_is_held_to_its_contract(example, wave, answer, message):
    kinetic.register_model(example.GoldsteinTaylor, solver=lambda problem, request: answer)
    with pytest.raises(InputError, match=message):
        kinetic.solve(wave, 1, points=5)


def test_bad_registrations_are_refused_and_change_nothing(example, wave):
    own, before = example.GoldsteinTaylor, dict(registry._MODELS)
    for arguments, options, message in [
        ([wave], {}, r"subclass of kinetic\.Problem"),
        ([kinetic.Problem], {}, "names no model"),
        ([create_model("A", __base__=kinetic.Problem, model=(str, "a"))], {}, "primary_fields"),
        ([create_model("A", __base__=own, model=(str, "ES-BGK"))], {}, "is built in"),
        ([kinetic.GasProblem], {}, "is built in"),
        ([own, kinetic.Formulation], {}, "formulation: expected a subclass"),
        ([own, example.closed_form], {}, "formulation: expected a subclass"),
        ([own, "no colon"], {}, "module:name"),
        ([own], {"solver": lambda problem: None}, r"solver: expected a function \(problem, req"),
        ([own], {"limits": [example.heat_equation]}, "limits: expected a dict"),
        ([own], {"retired": example.MicroMacro}, "retired: expected a list"),
    ]:
        with pytest.raises(InputError, match=message):
            kinetic.register_model(*arguments, **options)
    assert before == registry._MODELS
    for place, message in (("absent:solve", "cannot be imported"), ("math:pi", "expected a func")):
        kinetic.register_model(own, solver=place)
        with pytest.raises(InputError, match=message):
            kinetic.solve(wave, 1)
    with pytest.warns(KineticWarning, match="replaces that of notebook"):
        kinetic.register_model(create_model("Other", __base__=own))
    with pytest.raises(InputError, match="belongs to the class GasProblem"):
        kinetic.solve(wave.replace(model="bgk"), 1)
