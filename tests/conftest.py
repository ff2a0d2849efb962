import os
import sys

# Before NumPy and torch load: test workers run side by side, and spinning threads starve them.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("KINETIC_QUIET", "1")  # whichever test comes first would see the compiling

import pytest  # noqa: E402

import kinetic  # noqa: E402


@pytest.fixture(scope="session")
def quick_run(tmp_path_factory):
    """The folder of a briefly trained bgk-smooth surrogate. Tests must not change it."""
    folder = tmp_path_factory.mktemp("runs") / "quick"
    kinetic.train("bgk-smooth", preset="quick", out=folder)
    return folder


@pytest.fixture
def own_models(monkeypatch):
    """Models that the test registers are forgotten after it."""
    from kinetic.problems import registry

    built_in = {name: model for name, model in registry._MODELS.items() if model.built_in}
    monkeypatch.setattr(registry, "_MODELS", built_in)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `kinetic` in this process, in an empty folder: (exit status, stdout, stderr)."""
    from kinetic.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return (stop.value.code or 0, *capsys.readouterr())

    return run
