"""An operator runs pods that work only together, as those of Kubeflow, Ray and Spark do."""

from typing import NamedTuple

from tests.extender.stories.controllers.controller import Controller


class Part(NamedTuple):
    role: str
    requests: dict
    metadata: dict
    spec: dict
    delay: int = 0  # It is made so many seconds after the part before it.


class Operator(Controller):
    """The first part is the head. The work is done once it and enough others have run together.

    A lost pod is made again, and the work begins anew. With `restarts_whole`, or if the head has
    made the others or can do without some, its loss has them all made again.
    """

    def __init__(
        self,
        world,
        name,
        spec,
        parts,
        seconds,
        *,
        minimum=0,
        restarts_whole=False,
        head_makes_the_rest=False,
    ):
        super().__init__(world, name, spec)
        self.parts, self.seconds, self.minimum = parts, seconds, minimum
        self.restarts_whole, self.head_makes_the_rest = restarts_whole, head_makes_the_rest
        self.needed = minimum or len(parts)
        self.names = []
        self._is_next_due = self._has_worked = None

    def sync(self):
        self._replace_the_lost()
        self._make_the_next()
        working = [name for name in self.names if self.is_working(name)]
        if len(working) < self.needed or self.names[0] not in working:
            self._has_worked = None
            return
        self._has_worked = self._has_worked or self.world.after(self.seconds)
        if self._has_worked():
            for name in working:
                self.api.update(name, "status", phase="Succeeded")
            self.delete_all()
            self.is_done = True

    def _replace_the_lost(self):
        lost = [at for at, name in enumerate(self.names) if not self.is_active(name)]
        head_matters = self.head_makes_the_rest or self.needed < len(self.parts)
        if lost and (self.restarts_whole or (head_matters and 0 in lost)):
            self.delete_all()
            self.names, self._is_next_due = [], None
        else:
            for at in lost:
                self.names[at] = self._make(self.parts[at])

    def _make_the_next(self):
        for part in self.parts[len(self.names) :]:
            if self.restarts_whole and not self.names and any(p.deleting for p in self.pods()):
                return  # As a JobSet does, it waits until the last attempt's pods have gone.
            if self.head_makes_the_rest and self.names and not self.is_working(self.names[0]):
                return
            self._is_next_due = self._is_next_due or self.world.after(part.delay)
            if not self._is_next_due():
                return
            self.names.append(self._make(part))
            self._is_next_due = None

    def _make(self, part):
        return self.make(part.role, part.requests, part.metadata, **part.spec)
