"""The named sets of problems. Papers cite them, so a problem keeps its data once it is released."""

from .._comparing.instance import Instance
from .._util.validation import as_seed
from . import _constrained, _general, _large_supports, _portfolios, _regressions, _sensing
from ._generators import Seed

_COLLECTIONS = {
    "quick": _regressions.quick,
    "selection": _regressions.selection,
    "prediction": _regressions.prediction,
    "large": _regressions.large,
    "large-supports": _large_supports.large_supports,
    "sensing": _sensing.sensing,
    "constrained": _constrained.constrained,
    "portfolios": _portfolios.portfolios,
    "general": _general.general,
}


def collection(name: str, *, random_state: Seed = 0) -> dict[str, Instance]:
    """A set of problems by their names, each with its sizes, start, constraints and planted answer.

    A planted answer is feasible at the largest size. The loss of a linear model has its data as
    `loss.X` and `loss.y`, for a solver from another library. For Cox's loss, the two columns of y
    are the time and the event.

    Parameters
    ----------
    name
        ``"quick"``: four small problems that every solver takes, to try one out.

        ``"selection"``: regressions on 150 × 500 correlated columns, some hard, and wide ones.

        ``"prediction"``: low and high noise, with further rows as `loss.X_test` and `loss.y_test`.

        ``"large"``: regressions with thousands of columns or rows, for timing.

        ``"large-supports"``: hundreds or thousands of non-zeros, in groups, classes or a signal.

        ``"sensing"``: signals to recover through a Gaussian matrix, or through an operator.

        ``"constrained"``: bounds, a total, groups, linear rows, least sizes, rules on the support.

        ``"portfolios"``: a few assets, with a total, least holdings and further limits.

        ``"general"``: losses that are no regression, one of them not convex.
    random_state
        Another seed draws other data of the same kinds.

    Examples
    --------
    >>> from sparsecon import minimize
    >>> problem = collection("quick")["sensing"]
    >>> result = minimize(problem.loss, problem.sizes[-1], **problem.options)
    >>> result.support.tolist() == problem.coef.nonzero()[0].tolist()
    True
    """
    if not isinstance(name, str) or name not in _COLLECTIONS:
        raise ValueError(f"name must be one of {', '.join(map(repr, _COLLECTIONS))}, not {name!r}.")
    return _COLLECTIONS[name](as_seed(random_state))
