"""The policies as the paper words them: fractions, full scans, and no code of the product's."""

from dataclasses import dataclass, field
from fractions import Fraction as F


@dataclass(eq=False)
class Server:
    name: str
    capacity: tuple
    jobs: list = field(default_factory=list)
    configuration: dict | None = None
    stalled: bool = False

    @property
    def free(self):
        return [c - sum(job.request[i] for job in self.jobs) for i, c in enumerate(self.capacity)]

    @property
    def used(self):
        return [c - f for c, f in zip(self.capacity, self.free, strict=True)]

    def _within(self, job, room):
        allowed = job.allowed_nodes is None or self.name in job.allowed_nodes
        return allowed and all(r <= f for r, f in zip(job.request, room, strict=True))

    def fits(self, job):
        return self._within(job, self.free)

    def could_hold(self, job):
        return self._within(job, self.capacity)


class Literal:
    def __init__(self, workload, policy, options, slot=0):
        self.policy, self.options, self.slot = policy, options, slot
        self.shared = [i for i, name in enumerate(workload.resources) if name != "pods"]
        self.servers = [Server(name, workload.nodes[name]) for name in sorted(workload.nodes)]
        self.coming = [j for j in workload.jobs if any(s.could_hold(j) for s in self.servers)]
        self.seen, self.queue, self.running, self.placements = [], [], [], {}
        self.now = 0

    def run(self):
        while self.coming or self.queue:
            self.now = min([end for end, _, _ in self.running] + [j.arrival for j in self.coming])
            if self.slot:
                self.now += -self.now % self.slot
            self.departed = set()
            for end, job, server in [entry for entry in self.running if entry[0] <= self.now]:
                self.running.remove((end, job, server))
                server.jobs.remove(job)
                server.stalled = server.stalled and bool(server.jobs)
                self.departed.add(server)
            self.new = [job for job in self.coming if job.arrival <= self.now]
            self.coming = self.coming[len(self.new) :]
            self.queue += self.new
            self.seen += self.new
            self.J = self.options.levels or self.auto_levels()
            for priority in self.priorities():
                self.priority = priority
                getattr(self, self.policy.replace("-", "_"))()
            if self.options.stall:
                self.stall()
        return self.placements

    def priorities(self):
        return sorted({job.priority for job in self.queue}, reverse=True)

    def waiting(self):
        return [job for job in self.queue if job.priority == self.priority]

    def open_servers(self):
        return [server for server in self.servers if not server.stalled]

    def start(self, job, server):
        self.queue.remove(job)
        server.jobs.append(job)
        self.running.append((self.now + job.duration, job, server))
        self.placements[job.name] = server.name, self.now

    # Sizes.

    def shares(self, amounts, capacity):
        return [F(amounts[i], capacity[i]) for i in self.shared if capacity[i]]

    def size(self, amounts, capacity):
        shares = self.shares(amounts, capacity)
        return shares[0] if self.options.size_by == "memory" else max(shares)

    def inner_product(self, job, server):
        wanted = self.shares(job.request, server.capacity)
        used = self.shares(server.used, server.capacity)
        return sum(a * b for a, b in zip(wanted, used, strict=True))

    def residual(self, job, server):
        if self.options.size_by == "memory":
            return server.free[0]
        if self.options.size_by == "dominant":
            return 1 - self.size(server.used, server.capacity)
        return -self.inner_product(job, server)

    # Best fit. `min` and `max` return the first among equals: the oldest job, the first server.

    def each_job(self, jobs, score):
        for job in jobs:
            if servers := [server for server in self.open_servers() if server.fits(job)]:
                self.start(job, min(servers, key=lambda server, job=job: score(job, server)))

    def fill(self, server):
        def score(job):
            by_product = self.options.size_by == "inner-product"
            size = self.size(job.request, server.capacity)
            return (self.inner_product(job, server), size) if by_product else size

        while jobs := [job for job in self.waiting() if server.fits(job)]:
            self.start(max(jobs, key=score), server)

    def bf_j(self):
        self.each_job(self.waiting(), self.residual)

    def bf_s(self):
        for server in self.open_servers():
            self.fill(server)

    def bf_js(self):
        for server in self.open_servers():
            if server in self.departed:
                self.fill(server)
        self.each_job([job for job in self.waiting() if job in self.new], self.residual)

    # Baselines.

    def fifo_ff(self):
        for job in sorted(self.queue, key=lambda job: -job.priority):
            servers = [server for server in self.servers if server.fits(job)]
            if not servers:
                return
            self.start(job, servers[0])

    def allocated(self, job, server):
        after = [u + r for u, r in zip(server.used, job.request, strict=True)]
        shares = self.shares(after, server.capacity)
        return sum(shares) / len(shares)

    def least_allocated(self):
        self.each_job(self.waiting(), self.allocated)

    def most_allocated(self):
        self.each_job(self.waiting(), lambda job, server: -self.allocated(job, server))

    # Virtual queues.

    def auto_levels(self):
        largest = [max(c) for c in zip(*(s.capacity for s in self.servers), strict=True)]
        sizes = [size for job in self.seen if (size := self.size(job.request, largest))]
        J = 2
        while sizes and sum(size <= F(1, 2**J) for size in sizes) >= F(len(sizes), 100):
            J += 1
        return J

    def type(self, job, server):
        size = self.size(job.request, server.capacity)
        for m in range(self.J):
            if F(2, 3) / 2**m < size <= F(1, 2**m):
                return 2 * m
            if F(1, 2) / 2**m < size <= F(2, 3) / 2**m:
                return 2 * m + 1
        return 2 * self.J - 1

    def vq(self, j, server):
        return [x for x in self.waiting() if server.could_hold(x) and self.type(x, server) == j]

    def configurations(self):
        J = self.J
        return (
            [{2 * m: 2**m} for m in range(J)]
            + [{2 * m + 1: 3 * 2 ** (m - 1)} for m in range(1, J)]
            + [{1: 1, 2 * m: 2**m // 3} for m in range(2, J)]
            + [{1: 1, 2 * m + 1: 2 ** (m - 1)} for m in range(1, J)]
        )

    def weigher(self, server):
        types = [self.type(job, server) for job in self.waiting() if server.could_hold(job)]
        return lambda k: sum(count * types.count(j) for j, count in k.items())

    def active(self, server):
        return {min(j, 2 * self.J - 1): count for j, count in server.configuration.items()}

    def renew(self, server):
        if not server.jobs:
            server.configuration = max(self.configurations(), key=self.weigher(server))
        return self.active(server)

    def vqs(self):
        for server in self.open_servers():
            if any(job.priority > self.priority and server.fits(job) for job in self.queue):
                continue
            k = self.renew(server)
            large = self.vq(1, server)
            if 1 in k and large and not self.running_of(1, server) and server.fits(large[0]):
                self.start(large[0], server)
            for job in self.vq(max(k.keys() - {1}), server):
                others = [x for x in [*server.jobs, job] if 1 not in k or self.type(x, server) != 1]
                sizes = [
                    max(self.size(x.request, server.capacity), F(1, 2**self.J)) for x in others
                ]
                if not server.fits(job) or sum(sizes) > (F(1, 3) if 1 in k else 1):
                    break
                self.start(job, server)

    def running_of(self, j, server):
        return sum(self.type(job, server) == j for job in server.jobs)

    def vqs_bf(self):
        for server in self.open_servers():
            for j, count in self.renew(server).items():
                while self.running_of(j, server) < count:
                    jobs = [job for job in self.vq(j, server) if server.fits(job)]
                    if not jobs:
                        break
                    sizes = [self.size(job.request, server.capacity) for job in jobs]
                    self.start(jobs[sizes.index(max(sizes))], server)
            self.fill(server)

    # Stalling.

    def stall(self):
        for server in self.servers:
            server.stalled = server.stalled and bool(self.queue)
        for server in self.open_servers():
            stalls = sum(other.stalled for other in self.servers)
            if server in self.departed and server.jobs and stalls < len(self.queue):
                server.stalled = self.inefficient(server)

    def inefficient(self, server):
        if self.policy.startswith("bf"):
            half_empty = self.size(server.used, server.capacity) < F(1, 2)
            return half_empty and any(server.could_hold(job) for job in self.queue)
        if self.policy.startswith("vqs"):
            for priority in self.priorities():
                self.priority = priority
                weight = self.weigher(server)
                if weight(best := max(self.configurations(), key=weight)):
                    j, count = next(iter(best.items()))
                    needed = count * (1 + sum(other.stalled for other in self.servers))
                    far = weight(self.active(server)) < F(1, 100) * weight(best)
                    return far and len(self.vq(j, server)) >= needed
        return False
