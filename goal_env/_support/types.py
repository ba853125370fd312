"""Names of types that the whole package uses."""

import os
from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
PathLike: TypeAlias = str | os.PathLike[str]

#: A Python number for one copy of a problem, or an array with an entry for each of many copies.
#: The same arithmetic serves both.
PerCopy: TypeAlias = Any
#: What there is one of for each budget, such as a backlog or a price. With several budgets it has a
#: last axis for them. With one or none it has no such axis, and the same arithmetic serves both.
PerBudget: TypeAlias = Any
#: Some rows of a batch: a slice, a mask, or their indices.
Rows: TypeAlias = int | slice | Array | tuple[slice | Array, ...]
#: What an environment shows: a dict of arrays, an array or an index, as its encoding decides.
Observation: TypeAlias = Any
#: The `info` of a Gymnasium step, and other records of plain data.
Record: TypeAlias = dict[str, Any]
#: What an environment takes: an integer, or for a network with several channels an array of scores.
Action: TypeAlias = Any


#: What an online learner is given: it takes an environment's arguments, and returns one.
MakeEnv: TypeAlias = Callable[..., Any]
