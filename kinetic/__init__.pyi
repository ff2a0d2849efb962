from . import errors as errors
from . import metrics as metrics
from . import mtl as mtl
from .errors import KineticError as KineticError
from .neural.settings import Settings as Settings
from .neural.surrogate import Surrogate as Surrogate
from .neural.surrogate import load as load
from .neural.surrogate import predict as predict
from .neural.training import finetune as finetune
from .neural.training import train as train
from .neural.validation import Report as Report
from .neural.validation import validate as validate
from .problems import GasProblem as GasProblem
from .problems import SemiconductorProblem as SemiconductorProblem
from .problems import TransportProblem as TransportProblem
from .problems import list_problems as list_problems
from .problems import load_problem as load_problem
from .reference.gas import exact_riemann as exact_riemann
from .reference.solve import limit_models as limit_models
from .reference.solve import solve as solve
from .results.storage import open_result as open_result
from .results.storage import save_result as save_result
from .studies.plot import plot as plot
from .studies.running import compare as compare
from .studies.summary import Study as Study

__version__: str
