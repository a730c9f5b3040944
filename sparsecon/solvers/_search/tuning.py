"""The tuning constants of the search, in one record. `benchmarks/tuning.py` varies them.

Work is counted in multiplications (see `budget`). A *unit* is what s counts. The *stake* is the
yardstick of a change in f: the lesser of f(0) − f and f − floor (see `Evaluator.stake`). The
*excess* is how far an answer lies above the best known objective.
"""

from dataclasses import dataclass


@dataclass(slots=True)
class Tuning:
    # Screening.
    #: Outsiders on the shortlist. A short list settles most problems. On the others, a long one
    #: lowers the excess by 14%, for 14% more time.
    outsiders: int = 60
    many_outsiders: int = 280
    #: A quadratic's long list has this many for each member of a large support. Members that must
    #: move together need neighbours that gain nothing alone; on blurs this halves f.
    neighbours: int = 6
    lengthen_at_step: int = 3  #: of a chain
    wide: int = 2  #: units of this many coordinates, in the mean, are wide
    #: Screening judges wide units less well, so their list is longer from the start. For a width w
    #: it is divided by w to the power `width_power`; the power 1 misses good groups.
    wide_outsiders: int = 160
    width_power: float = 0.75
    most_unscreened: int = 64  #: with at most this many coordinates, all are shortlisted

    # Local search.
    #: Single swaps that are refitted before a support counts as the best nearby.
    trials: int = 8
    nht_trials: int = 3  #: in `nht`, where more find no better supports
    few_trials: int = 2  #: after a jump, and for wide units
    #: A plan that brings this share of what the model promised may be longer next time.
    trusted: float = 0.6
    #: A model that predicts a swap's rise in f to within this share is believed about worse swaps.
    accurate: float = 0.1
    #: A quadratic fit that leaves less than this share of f(0) has its weaker half chosen anew.
    #: With 0.01, half the gain in recovered signals is lost.
    close_fit: float = 0.05

    # Restarts within the shortlist.
    #: The most between two screenings. Each of a quadratic's is a batch of `ON_MODEL` on the model.
    restarts: int = 4
    quadratic_restarts: int = 2
    most_dropped: int = 5  #: 3 to 8 units do equally well, and up to 30 worse
    jitter: float = 2.0  #: a restart multiplies each unit's gain by up to e to this power
    uphill: float = 0.5  #: the walk goes on from a restart that is worse by this share of the stake
    #: A restart changes only a part of a support of more units than this. So in proportion to s
    #: there are more restarts on the model, and each may go less far uphill.
    small_support: int = 20

    # Jumps.
    #: A jump drops at least this share of min(s, `reach`) units. All is a tenth worse.
    jump: float = 0.6
    reach: int = 30
    jump_jitter: float = 4.0  #: as `jitter`
    least_gain: float = 0.001  #: swaps that gain less than this share of the stake lead to a jump

    # Sets that are not simple. The figures are from portfolios with least holdings.
    #: Moves that are tried on the model before a support counts as the best nearby: swaps, and as
    #: many additions as drops. Half as many swaps save no time, and end no lower.
    listed_swaps: int = 12
    listed_others: int = 4
    constrained_restarts: int = 4  #: as `restarts`; all are made on the model
    #: As `progress`; the least patience; and the work for restarts, about a quarter of a second.
    #: With half that work and patience, the excess is a half larger.
    constrained_progress: float = 1e-6
    constrained_patience: int = 8
    constrained_work: float = 2e9

    # The coarse search. The figures are from Wang, Xiu and Zhou's logistic problems and from
    # simulated bags of words, with s from 500 to 2,500.
    #: Up to this many coordinates, growing a support on Newton's model is about as fast. For up to
    #: this many units it is so up to this work for one model, which is about 350 coordinates.
    most_dense: int = 128
    most_dense_units: int = 20
    dearest_model: float = 1e8
    #: Rounds of pursuit, each with a pass over X. The fifth gains 1 to 8%, and the sixth about 1%.
    fewest_rounds: int = 5
    most_rounds: int = 16
    #: A round is calm if it changes f by less than this share of its fall. One such round can be
    #: chance, so it takes two in a row to stop, unless less than `little_left` is left to gain.
    calm: float = 0.005
    little_left: float = 0.02
    #: A round's newcomers as a share of s, and its factor from round to round. A share of 0.3 or
    #: 0.4, or no fading, ends no lower.
    newcomers: float = 0.2
    fading: float = 0.9
    growth: float = 0.3  #: the share of the vacant places that a round fills with wide units
    #: Single exchanges of wide units that are tried though they promise no profit. On correlated
    #: groups and classes they halve the excess over what swaps on Newton's model reach.
    single_exchanges: int = 3
    round_steps: int = 2  #: Newton steps; one ends 5 to 16% higher, and three gain 3%
    round_accuracy: float = 0.15  #: of each; 0.3 ends 1% higher, and 0.05 no lower
    round_products: int = 10  #: the most for each
    #: See `damping_for`. On separable text, none ends 23% higher and five times as much 15%.
    round_damping: float = 0.2
    #: The stages of `threshold`: the units left as a multiple of s, and the shrinkage's hardness.
    #: Where blurred spikes lie close together, a start from 2s ends twice as high. On noisy
    #: measurements, a last stage of hardness 1 ends 1% higher.
    stages: tuple[tuple[float, float], ...] = ((3, 0), (2, 0.5), (1.5, 1), (1.2, 1), (1, 3))
    #: A stage ends after this many steps, or once the units move by this share of the threshold. On
    #: wide blurs, twice the steps take a third from the objective and add a third to the products.
    stage_steps: int = 50
    stage_accuracy: float = 0.05
    step_growth: float = 1.15  #: the most from one step to the next
    #: From this many rows times outputs on, the first fit takes tenths of a second. It then has a
    #: `preview`: one step, or under a time limit this many, each at the cost of about three passes.
    tall: int = 100_000
    previews: int = 3
    #: The share of the stake that an exchange must gain. It grows in proportion to s beyond
    #: `cheap_exchanges`, as the cost of a try does.
    worthwhile: float = 2e-3
    cheap_exchanges: int = 250

    # Stopping.
    #: The work for swaps: about half a second, or two where a swap needs no refit.
    swap_work: float = 4e9
    quadratic_swap_work: float = 2e10
    #: With less than this share of f left, as on separable classes, Newton's model misjudges most
    #: swaps. Their budget then shrinks with f, down to the share `least_budget`.
    separated: float = 0.01
    least_budget: float = 0.1
    #: A few wide units get no swaps if one model takes more work, at about 450 coordinates. At 600,
    #: swaps took five sixths of the time. They gain 6% in the mean on correlated columns.
    dearest_swaps: float = 3e8
    ample: int = 20  #: a budget is ample if it pays for this many models
    #: The work for restarts, for each single column. Doubling it lowers the excess of hard problems
    #: by a sixth, and adds a half to their time.
    restart_work: float = 1.8e4
    quadratic_restart_work: float = 2.2e4
    #: Evaluations in Python cover all of x. They count at their cost divided by this, so that such
    #: a loss gets about as many restarts as a compiled one.
    python_discount: float = 6.0
    #: Steps without progress are this times `Chain.spread` to the power 1.5. The spread 0.1 of a
    #: hard problem earns 6.
    patience: float = 180.0
    python_patience: float = 450.0  #: for a loss in Python, whose model is the less accurate
    progress: float = 0.03  #: a gain of less than this share of the stake is no progress
    spread_cap: float = 0.3  #: the most that one outcome adds to the spread

    # The second chain.
    #: It joins if at least this much work and this many steps are left. Less would not repay its
    #: thread and its working set.
    shared_work: float = 2e7
    shared_steps: int = 4
    round_work: float = 3e8  #: for each chain between two reports, which is about 50 ms


TUNING = Tuning()
