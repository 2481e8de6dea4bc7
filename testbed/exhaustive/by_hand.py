"""Tiny grids that can be solved by hand."""

from testbed.exhaustive.grid import SLOTS, Grid, Line

SHORT = 0.01 + 0.01j


def grid_of(lines, loads_mw, priority=(), factors=(), **settings):
    """The run lasts an hour, so a load that stays dark costs its power times its priority."""
    return Grid(
        tuple(lines),
        {bus: complex(p_mw) for bus, p_mw in loads_mw.items()},
        dict.fromkeys(loads_mw, [1.0] * SLOTS) | dict(factors),
        dict.fromkeys(loads_mw, 1) | dict(priority),
        **settings,
    )


def line(one, other, mva=9.0, ohm=SHORT, switch="remote", **more):
    return Line((one, other), ohm, mva, switch, **more)


def one_tie(mva, ohm=SHORT, switch="remote", **settings):
    """Loads of 1 and 0.5 MW lose their feeder, and have a tie to the source."""
    lines = [line(0, 1, fault_s=0), line(1, 2, switch="none"), line(0, 2, mva, ohm, switch, closed=False)]
    return grid_of(lines, {1: 1, 2: 0.5}, **settings)


def two_tiers():
    """Load 1 fits on the second feeder only once load 3 has moved to the third."""
    lines = [line(0, 1, fault_s=0), line(0, 2, 2.1), line(2, 3), line(0, 4, 2.1), line(1, 2, closed=False)]
    lines.append(line(3, 4, closed=False))
    return grid_of(lines, dict.fromkeys((1, 2, 3, 4), 1))


def twin_cables():
    lines = [line(0, 1, 4.02), line(0, 1, 4.02, fault_s=0), *(line(1, bus) for bus in (2, 3, 4, 5))]
    return grid_of(lines, {2: 2, 3: 1, 4: 1, 5: 2}, priority={2: 2, 5: 10})


def behind_a_transformer(tap_range):
    """3.5 MW over 2 ohms lose 7 %, which two steps of the tap make up for and one does not."""
    lines = [
        line(0, 1, switch="none", transformer=True),
        line(1, 2, fault_s=0),
        line(1, 2, ohm=2, closed=False),
    ]
    return grid_of(lines, {2: 3.5}, tap_range=tap_range)
