"""The reactions that run in a unit."""

from flowsheet.kinetics.reactions import Reaction
from flowsheet.units.unit import Unit


def chosen_reactions(unit: Unit, needs_rates: bool) -> list[Reaction]:
    """Those that its option `reactions` names, or else all."""
    known, chosen = unit.context.reactions, unit.node["reactions"]
    names = [node.choice(known, "reaction") for node in chosen.sequence()] if chosen.given else list(known)
    if not names:
        raise unit.node.key_error(f"{unit.name} has no reactions", "Declare them under the top-level `reactions`.")
    if len(set(names)) < len(names):
        raise chosen.error("a reaction is listed twice")
    uses = unit.context.reaction_uses
    uses.update({name: uses.get(name, False) or needs_rates for name in names})
    return [known[name] for name in names]
