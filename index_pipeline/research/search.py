"""Looking for the best readings where there are too many combinations to try them all.

Most readings add their own tracking error, whatever the other readings are. So each can be judged with the others held
fixed.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from index_pipeline.research.fit import badness
from index_pipeline.research.variants import Changes, Measured, combinations_of, grid
from index_pipeline.rulebooks.rulebook import Rulebook

LARGEST_GRID, MOST_TRIED = 200, 2_000

# For each reading, the position of one of its values.
Point = tuple[int, ...]


def _neighbours(point: Point, sizes: Sequence[int], distance: int) -> Iterator[Point]:
    for axes in itertools.combinations(range(len(point)), distance):
        for values in itertools.product(*([v for v in range(sizes[axis]) if v != point[axis]] for axis in axes)):
            yield tuple(dict(zip(axes, values, strict=True)).get(axis, own) for axis, own in enumerate(point))


def _together(point: Point, better: Sequence[Point]) -> Iterator[Point]:
    """Yield combinations of the changes that each improved the fit: the best, then the best two, and so on."""
    joined = point
    for other in better:
        joined = tuple(new if now == old else now for old, now, new in zip(point, joined, other, strict=True))
        yield joined


def search(
    rulebook: Rulebook, axes: Mapping[str, Sequence[Any]], measure: Callable[[list[Changes]], list[Measured]]
) -> tuple[list[Changes], list[Measured]]:
    """Search for the readings that best fit the published levels, and return the variants tried and their results.

    A small grid is tried in full. Otherwise the search stops when no change of one reading improves the fit and, unless
    the fit is exact, no change of two readings does. It tries at most MOST_TRIED variants.
    """
    if combinations_of(rulebook, axes) <= LARGEST_GRID:
        variants = grid(rulebook, axes)
        return variants, measure(variants)
    tried: dict[Point, Measured] = {}
    sizes = [len(values) for values in axes.values()]

    def changes(point: Point) -> Changes:
        return {name: values[k] for (name, values), k in zip(axes.items(), point, strict=True)}

    def score(point: Point) -> tuple[float, ...]:
        return badness(rulebook, changes(point), tried[point])

    def better_than(best: Point, points: Iterable[Point]) -> list[Point]:
        points = list(dict.fromkeys([best, *itertools.islice(points, MOST_TRIED)]))
        if new := [point for point in points if point not in tried][: MOST_TRIED - len(tried)]:
            tried.update(zip(new, measure([*map(changes, new)]), strict=True))
        return sorted((point for point in points if point in tried and score(point) < score(best)), key=score)

    best = (0,) * len(axes)
    while True:
        better = better_than(best, _neighbours(best, sizes, 1))
        if not better and score(best)[0] and not tried[best].error:
            better = better_than(best, _neighbours(best, sizes, 2))
        if not better:
            return [*map(changes, tried)], list(tried.values())
        best = better_than(best, _together(best, better))[0]
