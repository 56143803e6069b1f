"""Which lobes of a ridge the echoes of one gate are on, weighed for all of them together.

A regular code has lobes nearly as high as its peak, which only the envelope tells apart. An echo
on the wrong one pulls its neighbours, and they then hold it there. So each is moved to its next
lobes in turn with all refitted, for as long as that explains more.
"""

import math

from rsfsdr.estimator.detection.places import (
    OUTSIDE_HANDICAP,
    is_among,
    is_background,
    is_inside,
    keeps_its_own,
)
from rsfsdr.estimator.detection.rivals import RIVAL_MARGIN
from rsfsdr.estimator.plan import Plan
from rsfsdr.estimator.refinement.fit import Fit
from rsfsdr.estimator.refinement.residual import Residual
from rsfsdr.estimator.search.coarse import Candidate

_MOST_MOVES = 8
#: Another account of the gate is a rival to each echo that it puts so many deviations away.
_ELSEWHERE = 3.0


def take_best_account(residual: Residual, plan: Plan, group: list[Fit]) -> bool:
    """Replace these overlapping echoes with their best account. True if that is another one."""
    for fit in group:
        residual.restore(fit)
    noise = residual.search.noise.power
    best = first = residual.climb(*group)
    for moves in range(_MOST_MOVES, -1, -1):
        others = _next_accounts(residual, plan, best)
        top = max([best, *others], key=lambda account: _worth(account, plan, noise))
        if top is best or not moves:
            break
        best = top
    worth = _worth(best, plan, noise)
    for n, (new, old) in enumerate(zip(best, group, strict=True)):
        new.inherit(old)
        new.focused, new.strongest = old.focused, old.strongest
        # The old rivals keep their distance from the old account.
        rise = new.significance - old.significance - (worth - _worth(first, plan, noise))
        rivals = [r._replace(power=r.power + rise) for r in old.rivals]
        for account in others:
            there, loss = account[n], worth - _worth(account, plan, noise)
            pulled = loss < RIVAL_MARGIN * noise and _sigmas(there, new, noise) > _ELSEWHERE
            if pulled or not is_among(there, [new], plan):
                place = there.delay, there.dilation, there.curvature
                rivals = [rival for rival in rivals if not is_among(rival, [there], plan)]
                rivals.append(Candidate(new.significance - loss, *place))
        new.rivals = [r for r in rivals if best is first or not is_among(r, [new], plan)]
        residual.subtract(new)
    return best is not first


def _next_accounts(residual: Residual, plan: Plan, account: list[Fit]) -> list[list[Fit]]:
    assert plan.ridge is not None
    (delay, dilation), noise, found = plan.ridge, residual.search.noise.power, []
    for fit in [fit for fit in account if not is_background(fit, plan, noise)]:
        for step in (1 + fit.dilation, -1 - fit.dilation):
            lobe = Candidate(
                0.0, fit.delay + step * delay, fit.dilation + step * dilation, fit.curvature
            )
            other = residual.climb(*(lobe if one is fit else one for one in account))
            moved = not is_among(other[account.index(fit)], [fit], plan)
            if moved and all(map(keeps_its_own, other)):
                found.append(other)
    return found


def _worth(account: list[Fit], plan: Plan, noise: float) -> float:
    """The energy that it explains, less the price of its echoes outside the window."""
    outside = sum(not is_inside(fit, plan, noise) for fit in account)
    return account[0].explained - OUTSIDE_HANDICAP * noise * outside


def _sigmas(place: Fit, fit: Fit, noise: float) -> float:
    changes = (
        (place.delay - fit.delay, fit.spread[0]),
        (place.dilation - fit.dilation, fit.spread[2]),
    )
    return max(
        abs(change) / math.sqrt(abs(spread) * noise or math.inf) for change, spread in changes
    )
