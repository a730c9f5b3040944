"""An optional progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    is_shown: bool, title: str, total: int, unit: str = "it"
) -> Iterator[Callable[..., object]]:
    """Yields the function that advances it, by 1 or by its argument."""
    if not is_shown:
        yield lambda steps=1: None
        return
    from tqdm.auto import tqdm  # in a notebook it loads widgets, which importing sparsecon must not

    with tqdm(desc=title, total=total, unit=unit) as bar:
        yield bar.update
        bar.total = bar.n  # the work may have stopped early, or grown
