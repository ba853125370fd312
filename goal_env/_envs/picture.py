"""The picture of an episode's recent slots, which the environment renders."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from goal_env._envs.records import SlotRecord
from goal_env._support.types import Array

# Video codecs want even numbers of pixels, which these give.
_WIDTH, HEIGHT = 6.4, 4.0
_DOTS_PER_INCH = 100


class Picture(ABC):
    """A picture is one figure, drawn anew for each frame. With `window` it is on the screen."""

    def __init__(self, height: float, window: bool) -> None:
        self._window = window
        size = (_WIDTH, height)
        self._figure = _on_screen(size) if window else Figure(size, _DOTS_PER_INCH)
        if not window:
            FigureCanvasAgg(self._figure)

    @abstractmethod
    def update(self, slots: Sequence[SlotRecord]) -> None:
        """Draw these slots in place of the last ones."""

    def rgb(self) -> Array:
        """Return the pixels, indexed [row, column, colour]."""
        self._figure.canvas.draw()
        return np.array(self._figure.canvas.buffer_rgba())[..., :3].copy()  # type: ignore[attr-defined]

    def show(self, seconds: float) -> None:
        """Redraw the window, and keep it responsive for so long."""
        self._figure.canvas.draw_idle()
        if self._figure.canvas.required_interactive_framework:
            self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)


def range_of(values: Array) -> tuple[float, float]:
    """Return limits from 0 to a power of two, which seldom jump. Negative values mirror them."""
    known = np.nan_to_num(values)
    top = 2.0 ** math.ceil(math.log2(np.abs(known).max(initial=0) or 1))
    return (-top if (known < 0).any() else 0.0), top


def _on_screen(size: tuple[float, float]) -> Figure:
    """Return a figure in a window, or log a warning if there can be no window."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size, dpi=_DOTS_PER_INCH)
    if figure.canvas.required_interactive_framework:
        figure.show()
    else:
        logging.getLogger(__name__).warning("there is no window to render in: use 'rgb_array'")
    return figure
