"""Published penalised methods, a file each, beside the steps that they share."""

# The first release's pickles look for it here.
from .base import PenalizedResult as PenalizedResult
