"""How long work tells its caller where it has got to."""

from collections.abc import Callable, Iterable, Iterator

type Progress = Callable[[str, float | None], None]  # the stage, and the share done if known


def counted[T](items: Iterable[T], total: int, stage: str, progress: Progress | None) -> Iterator[T]:
    """Pass the items on, and report the share of `total` that has come."""
    if progress:
        progress(stage, 0.0)
    for done, item in enumerate(items, 1):
        if progress:
            progress(stage, done / total)
        yield item
