"""The legs of a block's run, and the points at which an asset may stop.

An asset that stops after k rounds of draws keeps every k-th, so all assets have the same number of
draws, however long each ran. Its diagnostics are those of the draws that it keeps.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from jaxdapm.inference.panel.pack import Leg
from jaxdapm.inference.sampler import Schedule

LOOKS = (2, 3, 4, 6, 8)
"""The rounds after which an asset stops if it has converged. Few, so that luck seldom tells."""

SECOND_THIN, SECOND_WARMUP = 8, 4
"""An asset that is still short starts again, with so many times the thinning and the warm-up."""

_DRAWS_PER_EFFECTIVE = 5
_FEWEST_DRAWS = 250  # in shorter chains, chance alone takes R-hat past its threshold
_BAND_PATHS = 400
_LEG_STEPS = 1024


class Stage(NamedTuple):
    """A leg, and the k by which an asset that stops after it is thinned; 0 if none may stop."""

    leg: Leg
    look: int


def first_round(schedule: Schedule) -> Schedule:
    """With the draws that each chain keeps for the schedule's aim."""
    assert schedule.ess is not None
    draws = -(-_DRAWS_PER_EFFECTIVE * schedule.ess // schedule.chains)
    return replace(schedule, draws=max(draws, _FEWEST_DRAWS))


def rounded(schedule: Schedule) -> Schedule:
    """For a run until converged, draws that the kept paths divide evenly."""
    if schedule.ess is None:
        return schedule
    paths = len(schedule.path_draws)
    return replace(schedule, draws=-(-schedule.draws // paths) * paths)


def second_try(schedule: Schedule) -> Schedule:
    """For the assets that `schedule` left short."""
    return replace(
        schedule, thin=SECOND_THIN * schedule.thin, warmup=SECOND_WARMUP * schedule.warmup
    )


def stages(schedule: Schedule) -> Iterator[Stage]:
    """The whole of a block's run."""
    marks = schedule.path_draws

    def leg(draws: int, paths: int, stride: int) -> Leg:
        return Leg(draws, schedule.warmup, 1, schedule.seed, schedule.thin, paths, None, stride)

    if schedule.ess is None:
        at_once, done = max(1, _LEG_STEPS // (marks.step * schedule.thin)), 0
        for first in range(0, len(marks), at_once):
            own = marks[first : first + at_once]
            yield Stage(leg(own[-1] + 1 - done, len(own), marks.step), int(own[-1] == marks[-1]))
            done = own[-1] + 1
        return
    # Bands come from all the paths that were drawn, which should be many even if few are stored.
    more = marks.step % 2 == 0 and LOOKS[0] * len(marks) * schedule.chains < _BAND_PATHS
    for number in range(1, LOOKS[-1] + 1):
        dense = 2 if more and number <= LOOKS[0] else 1
        look = number if number in LOOKS else 0
        yield Stage(leg(schedule.draws, dense * len(marks), marks.step // dense), look)
