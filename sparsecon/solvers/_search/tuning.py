"""The tuning constants of the search, in one record. `benchmarks/tuning.py` varies them.

Work is counted in multiplications (see `budget`). A *unit* is what s counts, and the *stake* is
the yardstick of a change in f (see `Evaluator.stake`).
"""

from dataclasses import dataclass


@dataclass(slots=True)
class Tuning:
    # Screening.
    #: Outsiders on the shortlist. A short list settles most problems. On the others, a long one
    #: takes a seventh from the excess over the best known objective, for a seventh more time.
    outsiders: int = 60
    many_outsiders: int = 280
    long_search: int = 3  #: the step of a chain from which on the list is the long one
    wide: int = 2  #: units of so many coordinates, in the mean, are wide
    #: Screening judges wide units less well, so their list is longer from the start. For a width w
    #: it is divided by w to the power `shrinkage`; the power 1 misses good groups.
    wide_outsiders: int = 160
    shrinkage: float = 0.75
    most_unscreened: int = 64  #: so few coordinates are all shortlisted

    # Local search.
    #: Single swaps that are refitted before a support counts as the best nearby: in `nht`, where
    #: 8 find no better supports; in a chain; and after a jump or for wide units.
    nht_trials: int = 3
    trials: int = 8
    few_trials: int = 2
    #: A plan that brings this share of what the model promised may be longer next time.
    trusted: float = 0.6
    #: A model that foretells a swap's loss to within this share is believed about worse swaps.
    accurate: float = 0.1
    #: A quadratic fit that leaves less than this share of f(0) has its weaker half chosen anew.
    #: With 0.01, half the gain in recovered signals is lost.
    close_fit: float = 0.05

    # Restarts within the shortlist.
    #: The most between two screenings. A quadratic's are made on the model, several to the count.
    restarts: int = 8
    quadratic_restarts: int = 2
    most_dropped: int = 5  #: 3 to 8 units do equally well, and up to 30 worse
    noise: float = 2.0  #: a restart multiplies each unit's gain by up to e to this power
    accepted: float = (
        0.5  #: the walk goes on from a restart that is worse by this share of the stake
    )

    # Jumps.
    #: A jump drops at least this share of the support, or of `reach` units if the support is
    #: larger. Dropping all leaves a tenth more excess.
    jump: float = 0.6
    reach: int = 30
    jump_noise: float = 4.0  #: as `noise`
    least_gain: float = 0.001  #: swaps that gain less than this share of the stake lead to a jump

    # Stopping.
    #: The work for swaps: about half a second, or two where a swap needs no refit.
    swap_work: float = 4e9
    quadratic_swap_work: float = 2e10
    #: With less than this share of f left, as on separable classes, Newton's model misjudges most
    #: swaps. Their budget then shrinks with f, down to the second share of itself.
    separated: float = 0.01
    least_budget: float = 0.1
    ample: int = 20  #: models, which a local search seldom exceeds
    #: The work for restarts, for each unit. Doubling it takes a sixth from the excess of hard
    #: problems, and adds a half to their time.
    restart_work: float = 2.5e4
    quadratic_restart_work: float = 3e4
    #: How many times that work a loss in Python gets, whose every evaluation covers all of x.
    allowance: float = 6.0
    #: Steps without progress, for a spread of 1. The spread 0.1 of a hard problem earns 14.
    patience: float = 450.0
    progress: float = 0.03  #: a gain of less than this share of the stake is no progress
    far: float = 0.3  #: an outcome counts in the spread with at most this share of the stake


TUNING = Tuning()
