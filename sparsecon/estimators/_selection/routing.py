"""Which arguments of `fit` go to the splitter and the scorer: scikit-learn's metadata routing."""

from typing import Any, NamedTuple

import sklearn
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)


class Routed(NamedTuple):
    splitter: dict[str, Any]
    scorer: dict[str, Any]
    weight: Any  # the scorer's `sample_weight`, which is not among its other keywords


def router_of(estimator: Any) -> MetadataRouter:
    router = MetadataRouter(owner=type(estimator).__name__).add_self_request(estimator)
    if hasattr(estimator.cv, "split"):
        router.add(splitter=estimator.cv, method_mapping=_from_fit_to("split"))
    if any(_requests(estimator.scoring, "score").values()):
        router.add(scorer=estimator.scoring, method_mapping=_from_fit_to("score"))
    return router


def route(
    estimator: Any, sample_weight: Any, groups: Any, params: dict[str, Any], **others: Any
) -> Routed:
    """Rows are scored with their weights, unless the scorer declines them or asks for others.

    `others` are arguments of `fit` that go only to those who ask for them.
    """
    if not sklearn.get_config()["enable_metadata_routing"]:
        if params:
            raise TypeError(
                f"fit has no argument {next(iter(params))!r}. To pass it to a splitter or a "
                "scorer, call sklearn.set_config(enable_metadata_routing=True)."
            )
        return Routed({"groups": groups}, {}, sample_weight)
    own = {"sample_weight": sample_weight, "groups": groups} | others
    given = params | {name: value for name, value in own.items() if value is not None}
    splitter, scorer = _requests(estimator.cv, "split"), _requests(estimator.scoring, "score")
    process_routing(estimator, "fit", **params)  # refuses what nothing has asked for
    to_scorer = _requested(scorer, given)
    unasked = None if scorer.get("sample_weight") is False else sample_weight
    weight = to_scorer.pop("sample_weight", unasked)
    return Routed({"groups": groups} | _requested(splitter, given), to_scorer, weight)


def _requests(consumer: Any, method: str) -> dict[str, Any]:
    """For each of its keywords: True, another name to take it from, False, or None if unset."""
    routing = get_routing_for_object(consumer)
    return getattr(routing, method).requests if hasattr(routing, method) else {}


def _requested(requests: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    sources = {name: name if asked is True else asked for name, asked in requests.items()}
    return {name: given[source] for name, source in sources.items() if source in given}


def _from_fit_to(method: str) -> MethodMapping:
    return MethodMapping().add(caller="fit", callee=method)
