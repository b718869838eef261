"""The indexes find a job for a node, or a node for a job, without looking at all of them.

An arrival or a departure scans neither all nodes nor all waiting jobs:

- The indexes hold shapes, not jobs, so many like jobs cost as much as one (`../queue.py`).
- An index is a B-tree. A part in which a search has failed keeps a frontier, by which later
  searches skip it (`sorted_entries.py`, `frontier.py`). With three resources a frontier can
  mislead, and the search then ends with one NumPy comparison (`amount_matrix.py`).
- An index catches up only when it is read, so a job that starts as it arrives costs it little.
- Once a search has stepped over many shapes that may not use its node, the queue is also indexed
  by allowed nodes (`shapes_by_node.py`).
- Policies, rules and gangs share one index of the tightest nodes (`tightest.py`).
- The first node by name that has room is found in a tree of maxima, which is rebuilt when a node
  joins or leaves (`nodes_by_name.py`).
- A share depends on the node. So nodes within 9% of one capacity form a family, and each family
  has its own indexes by share, virtual queues among them.
- `vqs` seeks a node for the head of a virtual queue only when that head is new (`../virtual/`).
- Once there are many priorities, one index spans their queues. A decision then visits only those
  that have changed, or have a job that fits a freed node (`../priorities.py`).

The indexes do not cover these costs:

- A decision visits each priority that has waiting jobs while a gang, a due job or an awaited one
  waits, under an outside policy, and under `backfill` until some job can reserve a node.
- A search by share visits each family. Other schedulers' pods shrink nodes unevenly, which makes
  many families and slows `vqs` most.
- A search for a node steps over those that have room but that the job may not use. It steps over
  at most as many as the job may use, except in name order (`fifo-ff`, the virtual queues).
- A search for a job steps over shapes whose set of nodes few others share, if that set has over
  eight names, or comes from a live pod's constraints and so may change.
- Behind a long queue, `snug` ranks and prices more shapes for each job, and steps over up to 512
  that may not use the node.
- `--size-by inner-product` scores every waiting shape that fits a freed node.
- A decision looks at every waiting gang, and counts the free places for each kind of member.
- When only a part of a group fits, the check against deadlock walks the nodes.
- The extender walks its queue when a pod first wants a new resource, when a first node is closed
  to a set of constraints, when a volume or class changes, and when a woken pod is never offered.
"""
