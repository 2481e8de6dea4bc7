"""A plant that is driven by hand, with no agent."""

import copy
import itertools

import pandapower as pp

from restoration_agent.plant.plant import Plant
from restoration_agent.study.select import find
from testbed.small import study_of


class Driven(Plant):
    """Elements go by their names. The study has no fault of its own."""

    def __init__(self, net, minutes=240, **keys):
        super().__init__(study_of(net, fault=[], minutes=minutes, **keys))
        self._ids = itertools.count()

    def index(self, element, name):
        return find(self.study.net, element, name, "the test")

    def event(self, kind, name, element="line", **more):
        self.happen({"kind": kind, "element": element, "index": self.index(element, name), **more})

    def order(self, action, name, element="switch", **more):
        return {
            "id": next(self._ids),
            "element": element,
            "index": self.index(element, name),
            "action": action,
            **more,
        }

    def do(self, action, name, element="switch", **more):
        """Waits for the command's end, and returns its status."""
        self.receive([self.order(action, name, element, **more)])
        self.advance(self.state()["commands"][-1]["done_s"])
        return self.state()["commands"][-1]["status"]

    def dark(self):
        """The names of the dead buses."""
        return "".join(self.study.net.bus.name[[not live for live in self.state()["bus_energised"]]])

    def opened(self):
        return set(self.study.net.switch.name[~self.closed])

    def logged(self, *kinds):
        return [(entry["time_s"], entry["kind"]) for entry in self.state()["log"] if entry["kind"] in kinds]

    def ended(self):
        return [(one["done_s"], one["status"]) for one in self.state()["commands"]]

    def plain(self):
        """The study's net with the switches as they are, for pandapower alone."""
        net = copy.deepcopy(self.study.net)
        net.switch["closed"] = self.closed
        return net


def solved(net):
    pp.runpp(net, numba=False)
    return net
