"""An echo as the refinement finds it, and what the pursuit then notes about it."""

from dataclasses import dataclass, field

from rsfsdr.estimator.curvature import Bend
from rsfsdr.estimator.refinement.replicas import NO_SLOPES, Replica, Slopes
from rsfsdr.estimator.search.coarse import Candidate


@dataclass(eq=False, slots=True)
class Fit:
    """One echo at the top of its peak. Energies and variances are per unit noise power."""

    delay: float
    dilation: float
    amplitude: complex
    #: The echo's energy before any projection or weighting.
    energy: float
    #: The energy that this echo explains and those fitted with it do not.
    significance: float
    #: The share of it that wind and phase noise leave.
    whitened: float
    #: Variance of the middle delay, covariance, and variance of the dilation.
    spread: tuple[float, float, float]
    #: What is subtracted: the replica from just before the last step, times ``weight``, and its
    #: derivatives times ``slopes``.
    replica: Replica
    weight: complex
    slopes: Slopes = NO_SLOPES
    #: The energy that it and those fitted with it explain together.
    explained: float = 0.0
    #: It is known to be no point target, whatever its gate shows.
    distorted: bool = False
    #: None for a steady echo.
    curvature: float | None = None
    #: What the samples say of it, whether or not it is fitted. None if they were not asked.
    bend: Bend | None = None
    #: Other peaks that might have been this echo, and the power down to which they are listed.
    rivals: list[Candidate] = field(default_factory=list)
    listed_to: float = 0.0
    #: Places in the window, this one included, that a repeating code cannot tell apart.
    ties: int = 1
    #: ``whitened`` when the rivals were listed.
    listed_at: float = 1.0
    #: It is the best peak of a window in which nothing fits.
    strongest: bool = False
    #: It was the best of a search of its gate at many curvatures.
    focused: bool = False
    #: The odds of the account of its gate that lost: one accelerating echo, or steady ones.
    contested: float = 0.0

    def inherit(self, other: "Fit") -> None:
        self.rivals, self.listed_to, self.ties = other.rivals, other.listed_to, other.ties
        self.listed_at, self.contested = other.listed_at, other.contested
