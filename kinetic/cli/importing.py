"""`--import`: the user's own code, which registers a model before the command runs."""

import importlib
import runpy
import sys
from pathlib import Path

from kinetic.errors import InputError


def run(source: str) -> None:
    """Run a .py file, though not as `__main__`, or import a module.

    A fault in that code keeps its traceback, which its author needs.
    """
    path = Path(source).expanduser()
    if path.suffix == ".py" and path.is_file():
        sys.path.append(str(path.resolve().parent))  # for the modules beside it
        # No module keeps this name, so worker processes are sent the classes themselves.
        runpy.run_path(str(path), run_name=f"<{path.stem}>")
        return
    unknown = InputError(
        f"--import: '{source}' is neither a .py file nor an installed module; check the path"
    )
    if path.suffix == ".py" or not all(part.isidentifier() for part in source.split(".")):
        raise unknown
    try:
        importlib.import_module(source)
    except ModuleNotFoundError as error:
        if f"{source}.".startswith(f"{error.name}."):
            raise unknown from None
        raise
