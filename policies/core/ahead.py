"""These are the usual answers to `Policy.why_ahead`."""

from policies.core.amounts import Scale
from policies.core.model import Job
from policies.core.sizing import Sizing

DEPENDS = "it depends"  # The policy weighs the two jobs afresh each time that room comes free.


def oldest_first(rival: Job, job: Job) -> str | None:
    return "that came earlier" if rival.order < job.order else None


def largest_first(rival: Job, job: Job, scale: Scale, sizing: Sizing) -> str | None:
    theirs, ours = sizing.size(rival.request, scale), sizing.size(job.request, scale)
    if theirs > ours:
        return "of larger size, which a hole goes to first"
    if theirs == ours and rival.order < job.order:
        return "of its size that came earlier"
    return None
