"""The tuned constants of `fast` and `best`. benchmarks/tuning.py measures what each is worth.

They were set by trial on fresh draws of the kinds of link in that script.
"""

import math
from dataclasses import dataclass, replace

from ..core.settings import Settings
from ..model.limits import Limits

# Where goals lie
REGION_SHARE = 0.7  # of the region's side, at most
LEAST_RADIUS = 0.6  # wavelengths, unless the whole reach is less
GOAL_TIME = 0.75  # share of the duration within whose reach a goal may ascend
CENTRE_BIAS = 0.7  # a random move's length is a uniform number to this power

# The chance of each mutation
SECOND_MUTATION, PARTIAL_MUTATION, SWAP, SHIFT_GOAL, SHIFT_ROUTE = 0.3, 0.7, 0.06, 0.2, 0.5

# ADMM
MOMENTUM = 0.7
SHORT_REACH, SHORT_REACH_POWER = 1.5, 2.0  # below so many wavelengths of reach, steps shrink by this power
TINY_REACH = 0.12  # wavelengths; below this, they shrink only in proportion
LONGEST_PULL = 0.08  # wavelengths; the gradient is unbounded in a deep fade
THIN_REGION = 1.0  # wavelengths; across a thinner oblong, pulls and margins shrink in proportion
STRIDE_TIME, TURN_TIME = 0.08, 0.18  # shares of the travel time and of the ramp that move as one
SHORT_STRIDE_TIME = 0.18  # where the reach is nearly nothing, and the speed limit always binds
DOPPLER_STRIDE_TIME = 0.04  # antennas that follow a changing channel turn more often
CONTACT, CROWD_CONTACT = 0.9, 0.5  # stiffness of region and spacing; over four antennas add theirs up
MARGIN, MARGIN_SHARE = 5e-4, 0.02  # kept clear of them: wavelengths, and at most a share of the reach so far

# ADMM where antennas have little room. Limits then bind all the time, and a margin costs more of the gain.
TIGHT_REACH = 0.5  # wavelengths
TIGHT_MOMENTUM, TIGHT_MARGIN, TIGHT_MARGIN_SHARE = 0.4, 1e-4, 0.004
CRAMPED_STRIDE_TIME = 0.04  # a row that spans its region must yield at once to the walls
CRAMPED_TOLERANCE = 0.3  # as a share of the usual one
CRAMPED_SETTLING = 150  # iterations with no pull, before feasibility restoration

# Where motion has a cost
CHARGE_TIME = 0.2  # share of the duration that the cost holds still as one
EARNING_TIME = 0.8  # share of the duration for which a goal is taken to earn its rate
STAY = 0.15  # the chance that a mutation sends an antenna back to its start
CHARGE_PULL = 0.05  # the pull that balances the cost is at most this share of the longest
CREEP = 0.02  # wavelengths; a leg is creep if its speed would cover less in the whole duration
NUDGE = 0.003  # wavelengths; an antenna that stays this near its start has only made room for a margin


@dataclass(frozen=True)
class Budget:
    """Of an evolutionary search."""

    islands: int
    population: int  # random candidates on each island at first
    generations: int
    children: int  # on each island in each generation; the first is the survivor itself
    iterations: int  # of ADMM, before a candidate is judged


@dataclass(frozen=True)
class Preset:
    horizon: float  # goals are drawn within the reach of this share of the duration
    goals: Budget
    legs: int  # of the polyline that judges a goal
    routes: Budget  # its population is the best goals
    route_arcs: int
    arcs: int  # of the plan
    step: float = 0.65  # share of the step that would just reach a peak

    def with_starts(self, starts: int) -> "Preset":
        """This preset, scaled to try about so many goals, and to breed routes in proportion."""
        goals = self.goals
        usual = goals.islands * (goals.population + goals.generations * goals.children)
        islands = max(1, min(starts, round(goals.islands * math.sqrt(starts / usual))))
        generations = int(0.8 * starts / islands / goals.children)
        population = starts // islands - generations * goals.children
        goals = Budget(islands, population, generations, goals.children, goals.iterations)
        routes = replace(self.routes, generations=self.routes.generations * starts // usual)
        return replace(self, goals=goals, routes=routes)


FAST = Preset(0.45, Budget(6, 12, 5, 8, 12), 8, Budget(1, 5, 0, 0, 25), 12, 28)
# Several users under another objective need no WMMSE updates, which leaves time for a wider search.
FAST_USERS = replace(FAST, goals=Budget(10, 12, 4, 8, 12), routes=Budget(1, 8, 2, 6, 25))
BEST = Preset(0.7, Budget(96, 12, 4, 10, 16), 12, Budget(12, 6, 6, 8, 28), 18, 100)
# Coupled antennas gain most in close groups, which a dash judges poorly. So every goal becomes a route.
BEST_COUPLED = replace(BEST, routes=Budget(32, 3, 6, 8, 28))
# `fast` with a guide, which supplies most of the population and can judge the goals of more islands.
GUIDED = Preset(0.45, Budget(16, 2, 4, 8, 7), 5, Budget(1, 3, 0, 0, 16), 12, 28)
# Few antennas seldom meet, so their routes need less work.
GUIDED_FEW, FEW_ANTENNAS = Preset(0.45, Budget(16, 2, 4, 8, 7), 5, Budget(1, 2, 0, 0, 10), 12, 24), 4
# A longer reach holds more basins.
GUIDED_FAR, FAR_REACH = Preset(0.2, Budget(16, 4, 6, 8, 12), 6, Budget(1, 3, 0, 0, 20), 12, 28), 3.0
# On a rail the good places lie further off, but there are fewer ways to them.
GUIDED_RAIL = Preset(0.7, Budget(16, 2, 3, 7, 8), 4, Budget(1, 2, 0, 0, 12), 12, 28)
# Where the channel changes, a goal says little, and the search breeds whole routes.
FAST_DOPPLER = Preset(0.3, Budget(32, 2, 0, 8, 8), 8, Budget(4, 8, 11, 6, 16), 32, 80, 1.0)
# Each rate of several users takes a WMMSE update, and costs several times as much.
FAST_DOPPLER_USERS = replace(FAST_DOPPLER, routes=Budget(2, 8, 14, 6, 16), route_arcs=16)
BEST_DOPPLER = Preset(0.7, Budget(96, 6, 1, 8, 12), 12, Budget(16, 6, 16, 6, 20), 40, 100, 0.8)
LAYOUTS = Budget(8, 16, 8, 12, 14)  # for the baselines and the ceiling
LAYOUT_TIMES, POLISH_TIMES = 32, 256  # at which they sample a changing channel, at most

# Long regions
LONG_REACH = 16  # wavelengths past which a search needs mutations of every length
LONG_LAYOUTS = Budget(LAYOUTS.islands, 1, 24, 12, 14)  # they carry on from `LAYOUTS`
SHIFT_PANEL, JOIN = 0.35, 0.3  # the chance that a panel moves as one, and that an antenna goes to another


def preset_for(settings: Settings, limits: Limits, guided: bool, usual_rate: bool = True) -> Preset:
    if settings.method == "best":
        lasting = BEST_COUPLED if any(panel.coupled for panel in limits.panels) else BEST
        preset = lasting if limits.static else BEST_DOPPLER
    elif not limits.static:
        preset = FAST_DOPPLER if len(limits.panels) == 2 else FAST_DOPPLER_USERS
    elif guided and not limits.charged:
        preset = _guided(limits)
    else:
        users = sum(not panel.extra for panel in limits.panels) - 1
        preset = FAST if usual_rate or users == 1 else FAST_USERS
    return preset if settings.starts is None else preset.with_starts(settings.starts)


def _guided(limits: Limits) -> Preset:
    if limits.reach_by(1) >= FAR_REACH:
        return GUIDED_FAR if all(panel.line is None for panel in limits.panels) else GUIDED_RAIL
    return GUIDED if sum(panel.count for panel in limits.panels) > FEW_ANTENNAS else GUIDED_FEW
