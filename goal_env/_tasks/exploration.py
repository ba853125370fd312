"""Two standard tasks in which a learner must explore."""

from collections.abc import Iterator

from goal_env._model.model import Model

_Outcomes = Iterator[tuple[float, int, float, float]]
_ROVER_GRID = "..G." + ".P.P" + ".PPP" + "..S."


def riverswim() -> Model:
    """Return RiverSwim (Strehl and Littman, 2008), with 6 states and no budget."""

    def slot(state: int, swims: int) -> _Outcomes:
        if not swims:
            yield 1, max(state - 1, 0), -0.005 * (state == 0), 0
            return
        left, right = {0: (0, 0.6), 5: (0.4, 0)}.get(state, (0.05, 0.35))
        for move, prob in (-1, left), (0, 1 - left - right), (1, right):
            yield prob, state + move, -1.0 * (state == 5), 0

    return Model(slot, [0], ["left", "right"])


def rover() -> Model:
    """Return the Mars rover of Provodin and others (arXiv 2405.19017).

    It drives from S to G on a grid of 4 × 4 cells. Each move costs 1, and one to a P spends 1.
    """
    start = _ROVER_GRID.index("S")

    def slot(cell: int, action: int) -> _Outcomes:
        if _ROVER_GRID[cell] == "G":
            yield 1, start, 0, 0
            return
        down, across = [(-1, 0), (1, 0), (0, -1), (0, 1)][action]
        row, column = (min(max(x, 0), 3) for x in (cell // 4 + down, cell % 4 + across))
        yield 1, 4 * row + column, 1, _ROVER_GRID[4 * row + column] == "P"

    return Model(slot, [start], ["up", "down", "left", "right"], budget=0.2)
