"""Plays commands on pandapower alone, by the rules of docs/timing.md, sharing no code with the package.

It covers any number of faults and repairs under ideal protection. It knows no surprises, no faults behind
fuses, and no tap controllers.
"""

from testbed.referee.field import Snapshot
from testbed.referee.flow import Pandapower
from testbed.referee.rules import Played, play, played_weighted_mwh

__all__ = ["Pandapower", "Played", "Snapshot", "play", "played_weighted_mwh"]
