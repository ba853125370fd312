"""Loading a network's sources. Only here are links and models told apart."""

from pathlib import Path

from goal_env._core.load import NAMED, load_definition, load_problem
from goal_env._link.scenario import Scenario
from goal_env._model.model import (
    Model,
    budget_names,
    budgeted,
    durations_of,
    extras_of,
    model_of,
    outcomes_of,
)
from goal_env._network.link_source import LinkSource
from goal_env._network.model_source import ModelSource
from goal_env._network.source import Described, Source
from goal_env._support.errors import InputError, listing, shown


def source_for(described: Described) -> Source:
    """Return what a network needs of a link or a model."""
    return ModelSource(described) if isinstance(described, Model) else LinkSource(described)


def counted_resources(source: Described) -> tuple[str, ...]:
    """Return the names of the resources that a network adds up for this source."""
    if isinstance(source, Scenario):
        return ()
    return budget_names(source) or extras_of(source).resource_names


def without_own_budget(source: Described) -> Described:
    """Return a source whose own budget never binds. A model is left with one unnamed resource."""
    if isinstance(source, Scenario):
        return source.replace(budget=source.sample_cost)
    if not (names := extras_of(source).resource_names):
        return source.replace(budget=None)
    outcomes = outcomes_of(source)
    spent = outcomes.resource if len(names) == 1 else budgeted(source, outcomes.resource)
    outcomes = outcomes._replace(resource=spent.reshape(len(spent), -1).sum(axis=1))
    extras = extras_of(source)._replace(resource_names=())
    return model_of(source.states, source.start, outcomes, None, extras)


def load_sources(
    sources: object, budget: object, folder: Path = Path(), *, must_act: bool = False
) -> list[Described]:
    """Load and check the sources of a network that has this budget. Files are in `folder`."""
    if not isinstance(sources, list | tuple) or not sources:
        raise InputError(f"sources must be a list of at least one source, not {shown(sources)}")
    loaded, refusals = [], {"network": "this is a network, and a link or a model is needed here"}
    for k, source in enumerate(sources):
        try:
            if isinstance(source, str) and source not in NAMED and Path(source).suffix:
                source = folder / Path(source).expanduser()
            loaded.append(load_definition(source, folder, refusals))
            if isinstance(loaded[-1], Model):
                _check_model(loaded[-1], has_budget=budget is not None)
            if must_act:
                _check_can_always_act(loaded[-1])
        except InputError as error:
            raise InputError(f"sources[{k}]: {error}") from None
    return loaded


def _check_model(model: Model, *, has_budget: bool) -> None:
    if durations_of(model) is not None:
        raise InputError(
            "a source cannot have durations, since a network's sources share their slots"
        )
    if model.n_actions < 2:
        raise InputError("a source needs the passive action 0, and another")
    if not (can_rest := model.allowed[:, 0]).all():
        raise InputError(
            f"action 0 is forbidden in the state {model.states[can_rest.argmin()]!r:.200}, but a "
            "source must be able to stay passive while others have the channels"
        )
    if model.hidden and (obstacle := load_problem(model.replace(budget=None)).obstacle()):
        raise InputError(f"{obstacle}, so it cannot be a source")
    if has_budget and len(names := counted_resources(model)) > 1:
        raise InputError(
            f"the network's budget could be for any of {listing(names)}: give the model a budget "
            "for just that one. Its size plays no part"
        )


def _check_can_always_act(source: Described) -> None:
    if isinstance(source, Scenario) and source.battery is not None:
        raise InputError(
            "exactly=True needs sources that can always act, and a battery may be empty"
        )
    if isinstance(source, Model) and not source.allowed.all():
        raise InputError("exactly=True needs sources that can always act, and this forbids actions")
