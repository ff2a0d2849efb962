"""The files of the field's standard problems, by name."""

from pathlib import Path

FOLDER = Path(__file__).parents[2] / "benchmarks" / "problems"
FIELD = {path.stem: path for path in FOLDER.glob("**/*.toml")}
