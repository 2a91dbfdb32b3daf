"""The stateful operators that keep sums of their own, and which of them a metric uses."""

from collections.abc import Callable

from bootstream.events.batch import Events
from bootstream.operators.distinct import count_distinct
from bootstream.operators.state import EntityState, StateUpdate
from bootstream.schema import Definition
from bootstream.sums import Distinct, Kind

Operator = Callable[[Definition, Events, EntityState], StateUpdate]
"""An operator has no side effects, and may be called again with the same events."""

OPERATORS: dict[Kind, Operator] = {Distinct: count_distinct}


def operators_of(definition: Definition) -> dict[Kind, Operator]:
    """A metric's operators, each under the kind of sums that it keeps for rollups."""
    return {kind: operator for kind, operator in OPERATORS.items() if kind.size(definition)}


def run_operators(definition: Definition, events: Events, state: EntityState) -> list[StateUpdate]:
    """What each of a metric's operators would change for these events. May block."""
    operators = operators_of(definition).values() if len(events) else ()
    return [operator(definition, events, state) for operator in operators]
