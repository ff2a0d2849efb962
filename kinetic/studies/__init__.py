"""Method studies: methods × seeds on one problem, at equal budgets."""

from kinetic.studies.running import compare
from kinetic.studies.summary import Study

__all__ = ["Study", "compare"]
