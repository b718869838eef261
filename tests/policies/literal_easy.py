"""EASY as policies/backfill.py words it: at every tick, every job looks at every node.

That differs from the classic EASY, which counts the processors of one machine and kills a job at
its time limit. This reading shares these differences:

- A job needs its room on one node, so the reservation names a node. A younger job uses that node
  only if it fits no other.
- No job is stopped. One that outruns its estimate gets a new one, and an overdue one is expected
  to stay. So a reservation may move, and promises no start time.
- A job for which no room is in sight reserves nothing, and the next oldest may.
- No job gets room that a waiting job of higher priority fits.

`backfill` also learns its estimates, gives up after `DEPTH` shapes, and starts gangs. This reading
does none of those, so the test that compares the two leaves them out.
"""

from itertools import count

from policies.core.amounts import fits, minus

OVERDUE = 3  # Estimates, from a job's start.


def expected_end(job, start, now):
    """A job that has outrun its estimate is given three more, and so is overdue before that."""
    return next(end for end in count(start + job.estimate, 3 * job.estimate) if end > now)


def literal_easy(workload):
    """The node and the start of each job, by name."""
    names, running, placed = sorted(workload.nodes), [], {}

    def room(node, at):
        """As expected now. An overdue job is expected to stay."""
        free = workload.nodes[node]
        for job, where, start in running:
            is_overdue = now >= start + OVERDUE * job.estimate
            if where == node and (is_overdue or expected_end(job, start, now) > at):
                free = minus(free, job.request)
        return free

    def may_use(job, node, free):
        return (job.allowed_nodes is None or node in job.allowed_nodes) and fits(job.request, free)

    def soonest(job):
        times = sorted({expected_end(other, start, now) for other, _, start in running})
        openings = ((job, n, t) for t in times for n in names if may_use(job, n, room(n, t)))
        return next(openings, None)

    def may_backfill(job, reserved, node, at):
        if any(x.priority > job.priority and may_use(x, node, room(node, now)) for x in passed):
            return False
        leaves_room = fits(reserved.request, minus(room(node, at), job.request))
        return now + job.estimate <= at or leaves_room

    waiting = [j for j in workload.jobs if any(may_use(j, *n) for n in workload.nodes.items())]
    waiting.sort(key=lambda job: -job.priority)
    now = 0
    while waiting:
        running = [(job, node, start) for job, node, start in running if start + job.duration > now]
        reservation, passed = None, []
        for job in [job for job in waiting if job.arrival <= now]:
            nodes = [node for node in names if may_use(job, node, room(node, now))]
            if reservation and reservation[1] in nodes:
                nodes.remove(reservation[1])
                if may_backfill(job, *reservation):
                    nodes.append(reservation[1])
            if nodes:
                running.append((job, nodes[0], now))
                placed[job.name] = nodes[0], now
                waiting.remove(job)
            else:
                passed.append(job)
                reservation = reservation or soonest(job)
        now += 1
    return placed
