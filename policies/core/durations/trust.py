"""Trust says how well a source of estimates has predicted durations, or is only noise."""

from dataclasses import dataclass

FADING = 0.999  # With this, about the last thousand jobs count.
PRIOR = 5.0  # The assumed slope holds until the estimates have varied by about this much in all.
CHANCE = 0.15  # Noise alone often gives this slope, so it earns no trust.
USEFUL = 0.5  # Estimates that are half noise still put jobs in a useful order.


@dataclass(slots=True)
class Trust:
    """Trust comes from a running regression of durations on their estimates, both as logs."""

    weight: float = 0.0
    mean_estimate: float = 0.0
    mean_duration: float = 0.0
    variation: float = 0.0
    covariation: float = 0.0
    value: float = 1.0  # This rises from 0 at a slope of CHANCE to 1 at USEFUL.

    def learn(self, estimate: float, duration: float, assumed_slope: float) -> None:
        self.weight = FADING * self.weight + 1
        offset = estimate - self.mean_estimate
        self.mean_estimate += offset / self.weight
        self.mean_duration += (duration - self.mean_duration) / self.weight
        self.variation = FADING * self.variation + offset * (estimate - self.mean_estimate)
        self.covariation = FADING * self.covariation + offset * (duration - self.mean_duration)
        slope = (self.covariation + PRIOR * assumed_slope) / (self.variation + PRIOR)
        self.value = min(1.0, max(0.0, (slope - CHANCE) / (USEFUL - CHANCE)))
