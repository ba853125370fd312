"""The optimiser of each learner on a link."""

from pytorch_optimizer import SOAP
from torch.optim import AdamW

from goal_env._support.types import Record


class Soap(SOAP):
    """This is Adam along the gradients' principal axes (Vyas et al., "SOAP", ICLR 2025).

    Saved models name this class, so that they do not depend on where its library keeps it.
    """


def optimizer_arguments(settings: Record) -> Record:
    """Return the entries of `policy_kwargs` that choose the optimiser.

    Plain Adam fits the small differences between near states too slowly. A step of SOAP takes
    longer, but fewer are needed.
    """
    arguments: Record = {"weight_decay": settings.get("weight_decay", 0.0)}
    if not settings.get("soap", True):
        return {"optimizer_class": AdamW, "optimizer_kwargs": arguments | {"fused": True}}
    arguments |= {"betas": (0.9, 0.99), "precondition_frequency": 40}
    arguments["max_precondition_dim"] = 320  # For speed, a wider input is left to plain Adam.
    return {"optimizer_class": Soap, "optimizer_kwargs": arguments}
