"""Published penalised methods, a file each, beside the steps that they share."""

from .base import (
    PenalizedResult as PenalizedResult,
)  # where the first release's pickles look for it
