"""Every name that the first release exported, or showed in its manual, examples or docstrings."""

import subprocess
import sys

RELEASED = {
    "kinetic": """GasProblem KineticError Report SemiconductorProblem Settings Study Surrogate
        TransportProblem __version__ compare errors exact_riemann finetune limit_models
        list_problems load load_problem mtl open_result plot predict save_result solve train
        validate""",
    "kinetic.errors": """AccuracyWarning DeviceError ExtrapolationWarning FormulaError InputError
        KineticError KineticWarning MissingExtraError NonFiniteError OutputError ProblemError
        SolverError StorageError""",
    "kinetic.metrics": "field_errors relative_error",
    "kinetic.mtl": """AlignGrad AlternatingAdam CAGrad Certificate ConFIG DWA FAMO Geometry GradDrop
        GradientMethod GramMethod HRGrad HRGradReport IMTLG LS LossMethod MGDA Method NashMTL PCGrad
        RLW UW backward certify create extreme_rays mean_f1 mean_rank names relative_change""",
    "kinetic.problems": """Formula GasProblem Problem ProblemLike SemiconductorProblem
        TransportProblem breakpoints jumps list_problems load_problem""",
    "kinetic.reference.gas": "exact_riemann",
    "kinetic.studies": "Study compare",
    "kinetic.cli": "main",
}


def test_released_names_import():
    """In a new interpreter, where no other test has imported anything for them."""
    lines = ["import kinetic"]
    lines += [f"kinetic.{name}" for name in RELEASED["kinetic"].split()]
    lines += [f"from {path} import {', '.join(names.split())}" for path, names in RELEASED.items()]
    done = subprocess.run([sys.executable, "-c", "\n".join(lines)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
