from .running import compare as compare
from .summary import Study as Study
