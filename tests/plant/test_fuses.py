"""S - A - B - C, with a fuse at the start of line A-B."""

import pytest

from testbed.by_hand import Driven
from testbed.small import small_net


def fused(protection, fuses=("A-B",)):
    net = small_net("S-A A-B B-C", loads=dict.fromkeys("ABC", 1))
    return Driven(net, switching={"fuses": list(fuses), "protection": protection})


@pytest.mark.parametrize(
    ("protection", "line", "opened", "dark"),
    [
        ("breaker", "A-B", {"A-B"}, "BC"),
        ("breaker", "B-C", {"A-B"}, "BC"),
        ("breaker", "S-A", {"S-A"}, "ABC"),
        ("ideal", "A-B", {"A-B", "B-A"}, "BC"),
        ("ideal", "B-C", {"A-B", "B-C", "C-B"}, "BC"),
    ],
)
def test_a_fuse_clears_a_fault_behind_it_and_is_replaced_with_the_repair(protection, line, opened, dark):
    plant = fused(protection)
    plant.event("fault", line)
    assert (plant.opened(), plant.dark()) == (opened, dark)
    plant.event("repair", line)
    assert plant.opened() == opened - {"A-B"}


def test_a_fuse_does_not_blow_for_a_fault_before_it():
    plant = fused("ideal")
    plant.event("fault", "A", "bus")
    assert plant.opened() == {"A-S"}


def test_only_the_nearest_fuse_blows():
    plant = fused("breaker", ["A-B", "B-C"])
    plant.event("fault", "B-C")
    assert plant.opened() == {"B-C"}


def test_no_command_moves_a_fuse():
    plant = fused("breaker")
    plant.event("unlock", "A-B", "switch")
    assert plant.do("open", "A-B") == "failed"
    plant.event("fault", "B-C")
    assert plant.do("close", "A-B") == "failed"


def test_a_second_fault_behind_it_blows_the_new_fuse():
    plant = fused("breaker")
    plant.event("fault", "A-B")
    plant.event("fault", "B-C")
    plant.event("repair", "A-B")
    assert plant.dark() == "BC"
    plant.event("repair", "B-C")
    assert plant.dark() == ""
