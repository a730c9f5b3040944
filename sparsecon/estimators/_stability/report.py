"""The table of `StabilitySelection.summary`."""

from typing import Any, NamedTuple

import numpy as np

from ..._util.extras import require


class Labels(NamedTuple):
    """What the table says beside the numbers. The arrays have an entry for each feature."""

    names: tuple[str, ...] | None
    groups: np.ndarray | None
    notes: np.ndarray
    outputs: dict[int, str]  # for the rows of `coef_` that are shown, if it has several
    output_title: str
    ratio: str | None


def table(selector: Any, labels: Labels, min_frequency: float) -> Any:
    pd = require("pandas", "pandas", "StabilitySelection.summary")
    frequency, pvalues = selector.selection_frequency_, selector.pvalues_
    p = len(frequency)
    names = np.array(labels.names or [f"x{j}" for j in range(p)], object)
    together = [] if labels.groups is None else [labels.groups]
    order = np.lexsort([*together, -frequency, pvalues])
    shown, outputs = order[frequency[order] >= min_frequency], list(labels.outputs) or [0]
    feature, output = shown.repeat(len(outputs)), np.tile(outputs, len(shown))
    low, high = selector.intervals_.reshape(-1, p, 2)[output, feature].T
    ends = {"": selector.coef_.reshape(-1, p)[output, feature], "_low": low, "_high": high}
    columns = {} if labels.groups is None else {"group": labels.groups[feature]}
    columns["frequency"] = frequency[feature]
    columns |= {f"coef{end}": values for end, values in ends.items()}
    if labels.ratio:
        with np.errstate(over="ignore"):
            columns |= {labels.ratio + end: np.exp(values) for end, values in ends.items()}
    columns["adjusted_pvalue"] = pvalues[feature]
    if any(labels.notes[feature]):
        columns["note"] = labels.notes[feature]
    if not labels.outputs:
        return pd.DataFrame(columns, pd.Index(names[feature], name="feature"))
    levels = [names[feature], [labels.outputs[k] for k in output]]
    index = pd.MultiIndex.from_arrays(levels, names=["feature", labels.output_title])
    return pd.DataFrame(columns, index)
