"""What the figures share."""

from typing import TYPE_CHECKING, Any

from almanac._base.facade import record_of
from almanac._base.types import Pair
from almanac._results.export import latex
from almanac._results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POSTERIOR, FIDUCIAL, POINTS = "#1f5fa8", "#c8362d", "#222222"


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib import get_backend, pyplot

    figure = pyplot.figure(figsize=(width, height), layout="constrained")
    if "inline" in get_backend():
        pyplot.close(figure)  # or the notebook would show it both at the cell's end and as the cell's value
    return figure


def panels(
    result: Result | None, rows: int, columns: int, width: float, height: float, **options: Any
) -> tuple["Figure", Any]:
    """A grid of axes, each of about the given size in inches."""
    if result is not None:
        record_of(result).require_draws()
    figure = new_figure(width * columns + 0.6, height * rows + 0.5)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def title(pair: Pair) -> str:
    return f"${latex(pair)}$"
