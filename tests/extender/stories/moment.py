"""A moment is a copy of the cluster, of which the checks ask what would have fitted."""

from tests.extender.full_scheduler import fits_among


class Moment:
    def __init__(self, world):
        api = world.api
        self.at = api.now
        self.pods, self.objects, self.nodes = dict(api.pods), dict(api.objects), dict(api.nodes)
        self.placed = world.placed()
        self.waiting = [api.pods[name] for name in api.pending]  # The oldest is first.
        self.lacks = {each.name: each.lacks() for each in world.controllers}

    def waiting_of(self, story):
        return [pod for pod in self.waiting if story_of(pod.name) == story]

    def can_start(self, pod, placed, with_any_members=False):
        """Say whether a waiting pod fits. If its gang lacks members, so many of the oldest must."""
        promised = {
            other.name: other.nominated
            for other in self.waiting
            if other.nominated in self.nodes and other.priority >= pod.priority
        }
        promised.pop(pod.name, None)
        story = story_of(pod.name)
        lacks = self.lacks.get(story, 0) - sum(story_of(name) == story for name in promised)
        if lacks <= 1:
            return self.can_place([pod], 1, placed | promised)
        members = [each for each in self.waiting_of(story) if each.name not in promised]
        return self.can_place(
            members if with_any_members else members[:lacks], lacks, placed | promised
        )

    def can_place(self, pods, count, placed):
        """Try every way to place so many of the pods. The first must be among them."""
        return bool(pods) and self._search(pods, count, placed, set(), may_skip=False)

    def _search(self, pods, count, placed, seen, may_skip=True):
        if not count or len(pods) < count:
            return not count
        state = len(pods), *sorted((_role_of(self.objects[n]), at) for n, at in placed.items())
        if state in seen:
            return False
        seen.add(state)
        pod, *rest = pods
        return any(
            fits_among(self, pod, info, placed)
            and self._search(rest, count - 1, placed | {pod.name: name}, seen)
            for name, info in self.nodes.items()
        ) or (may_skip and self._search(rest, count, placed, seen))


def story_of(pod_name):
    return pod_name.partition("-")[0]


def _role_of(raw):
    return raw["metadata"].get("generateName", raw["metadata"]["name"])
