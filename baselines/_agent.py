"""What all the reference agents are."""

from goal_env._evaluation.agent import RuleAgent
from goal_env._link.scenario import Scenario
from goal_env._model.model import Model
from goal_env._network.network import Network


class ReferenceAgent(RuleAgent):
    """It keeps what it was made for, under one of these names."""

    #: What the agent was made for, if that is a link.
    scenario: Scenario
    #: What the agent was made for, if that is a network.
    network: Network
    #: What the agent was made for, if that is a model.
    model: Model
