"""This is someone else's policy, which knows only the public API."""

import snugfit

LARGEST_FIRST = False


class Little(snugfit.Policy):
    def schedule(self, queue: snugfit.Queue) -> None:
        shapes = sorted(queue.shapes.values(), key=lambda s: s.request, reverse=LARGEST_FIRST)
        for shape in shapes:
            while shape.jobs and (node := self.sizing.tightest.best(shape)):
                self.cluster.place(shape.oldest, node)

    def why_ahead(self, rival: snugfit.Job, job: snugfit.Job, scale: snugfit.Scale) -> str | None:
        return "of smaller size" if rival.request < job.request else None
