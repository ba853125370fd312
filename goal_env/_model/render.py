"""How a model's environment shows its recent slots."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from goal_env._envs.render import PICTURE_SLOTS, TEXT_SLOTS, Renderer
from goal_env._model.model import Model
from goal_env._text import printable, table
from goal_env._types import PerCopy, Record

if TYPE_CHECKING:
    from goal_env._envs.picture import Picture


class ModelRenderer(Renderer):
    """This renders a model. Its text is a table of the last few slots."""

    _definition: Model

    def _outcome(self, action: PerCopy, info: Record) -> Record:
        return {"packet": action, "cost": info["actuation_cost"]}

    def _new_picture(self, window: bool) -> Picture:
        from goal_env._model.picture import ModelPicture

        return ModelPicture(self._definition, PICTURE_SLOTS, window=window)

    def _text(self) -> str:
        rows = [
            [
                str(slot.time),
                printable(f"{self._definition.states[slot.state.place]!s:.80}"),
                " ".join(f"{backlog:.4g}" for backlog in np.ravel(slot.queue)),
                str(slot.packet),
                "" if slot.cost is None else f"{slot.cost:.4g}",
            ]
            for slot in list(self._slots)[-TEXT_SLOTS:]
        ]
        return table(["slot", "state", "queue", "action", "cost"], rows, left=(1,)) + "\n"
