"""The optimiser of each learner on a link."""

from pytorch_optimizer import SOAP
from torch.optim import AdamW

from goal_env._types import Record


class Soap(SOAP):
    """This is Adam along the gradients' principal axes (Vyas et al., "SOAP", ICLR 2025).

    Saved models name this class, so that they do not depend on where its library keeps it.
    """


def optimizer_arguments(algorithm: str, settings: Record) -> Record:
    """Return the entries of `policy_kwargs` that choose an algorithm's optimiser.

    PPO sees each slot only briefly, and under plain Adam it fits the small differences between
    near states too slowly. DQN has its replay, and gains nothing from SOAP.
    """
    if algorithm == "dqn":
        arguments = {"weight_decay": settings["weight_decay"], "fused": True}
        return {"optimizer_class": AdamW, "optimizer_kwargs": arguments}
    arguments = {"betas": (0.9, 0.99), "weight_decay": 0.0, "precondition_frequency": 40}
    arguments["max_precondition_dim"] = 320  # For speed, a wider input is left to plain Adam.
    return {"optimizer_class": Soap, "optimizer_kwargs": arguments}
