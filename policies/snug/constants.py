"""This table holds all of snug's constants. One set of them serves every workload.

`python -m benchmarks.waits mechanisms` changes them one by one, to show what each earns. So read
them as `constants.NAME`, and do not copy them. A "mean" is the mean duration of all jobs.
"""

from policies.core.amounts import SECOND

# What a job is worth (worth.py).

HEAD = 0.015  # Every job counts as this much larger, or small ones would end a burst late.
TRUSTED_HEAD = 0.15  # Full trust in estimates adds this, since order then saves more than packing.
CONVEXITY = 3.5  # This weighs the cube of a job's size, since holes for large jobs are rare.
BACKLOG = 150  # This weighs a request's waiting work, or its queue could grow for ever.
URGENCY = 0.25  # This power of the backlog is low, so that fit still counts when queues are uneven.
BREVITY = 0.6  # This power favours short jobs. It is below 1, since estimates err.
CAUTION = 0.27  # This power lets a few jobs try a new template out before the rest fill the pool.
FIRST_MEAN = 600 * SECOND  # This stands in for the mean until a job has ended.

# Runs (worth.py, gathering.py).

RUN_BREVITY = 0.75  # This power favours runs with little work left.
SLACK = 0.35  # With so many means to spare, a job keeps about two fifths of its worth.
SLACK_POWER = 8  # Worth falls by this power of slack, which never quite reaches 0.
GATHER = 3 * SECOND // 10  # A run's jobs wait until none has come for so long.
LONGEST_GATHER = 0.02  # They wait no more than so many means in all.
OPENERS = 4096  # So many templates are remembered to have opened a burst.

# Namespaces (crowding.py).

CROWDING = 3  # This weighs the share of the pool that a job's namespace holds.
FLOOD = 20  # This weighs the cube of that share, so that the first job of another team goes first.
DEEP = 16  # That weight is whole once the namespace's queue would fill the pool so many times.
FADE = 120 * SECOND  # A share that is given back still counts, less and less, for so long.
CROWDED = 2  # A due job gives way to another team's if crowding costs it so many times as much.

# What room is worth (price.py).

PATIENCE = 1.1  # Jobs must be worth this many times the option value that they take away.
STUBBORNNESS = 0.07  # Each unit of backlog adds this to patience, or bad packing could last.
MOST_STUBBORNNESS = 4  # It adds no more than this, or a long queue would idle every node.
WASTE = 0.2  # This weighs the room that a batch leaves over, which is likely to stand idle.
BATCHES = 3  # So many of the most valuable shapes each lead a batch, since the first may fit badly.
DENSE_BATCHES = 1  # So many more batches are filled in order of worth for the room taken.
TARGETS = 12  # A node's option value looks at no more than so many shapes, the most valuable.
DIGITS = 9  # Prices are rounded to so many digits, or ties would hang on the order of a sum.

# How soon a job would fit (outlook.py).

TRUSTED = 0.5  # Estimates are trusted from here on. With less trust, their times only add noise.
BLIND_DISCOUNT = 5  # Without estimates, room that is a seventh of a mean away is worth half.
TIMED_DISCOUNT = 8  # With estimates, room that is an eighth of a mean away is worth half.
BLIND_SCENARIOS = 8  # Without estimates, up to so many orders of departure are averaged.
TIMED_SCENARIOS = 4  # With estimates, so many draws of the running jobs' ends are averaged.
GOLDEN = 0.6180339887  # Its multiples spread evenly, so that no scenario has every job end early.

# Which shapes are priced (shortlist.py). These bound a decision's cost behind a long queue.

SHORT_QUEUE = 24  # A queue of up to so many shapes is priced whole.
BIDDERS = 8  # Of a longer one, so many shapes bid for a node by worth, and as many by density.
VALUABLE_TARGETS = 12  # Room may be kept for so many of its most valuable shapes.
OLDEST_TARGETS = 12  # Room may also be kept for so many of its oldest, which are of all sizes.
RERANKED = 2  # Worth drifts, so at each look so many of the oldest ranks are worked out again.
FIRST_RANKS = 128  # Of a burst, so many shapes get their first rank in one decision.
SHAPES_SEARCHED = 512  # No more shapes than this are searched for those that may use a node.
PRIORITIES = 32  # Only so many of the highest waiting priorities have room kept for them, or turns.

# Which nodes are priced, and when (policy.py, kept.py).

CANDIDATES = 6  # A job that arrives bids for so many of the tightest nodes.
NODES_SEARCHED = 128  # So many nodes are searched for candidates that are not being kept.
REFUSALS = 32  # Once so many arrivals are refused, the others wait for the next decision.
REVIEWS = 6  # A kept node that sees no departure is priced again so many times in a mean.

# The bound on starvation (turns.py, gangs/turns.py). docs/snug.md states it.

BLIND_TURN = 10  # A job claims a node once it has had the turn for so many means.
TIMED_TURN = 5  # This replaces it once estimates are trusted, since long jobs then go last.
GANG_TURN = 5  # A gang may claim nodes once it has had the turn for so many means.
NEAR = 2  # It then claims them if they should be free within so many means.
VERY_LONG = 4  # It claims them anyway after so many times the age at which a job is overdue.
LATE = 0.95  # A claim takes each job to end at this quantile of its duration.

# Room that is kept for a gang (gangs/).

POOL_HEAD = 10  # Beside a gang the head counts so many times, since one gang holds up many jobs.
POOL_BREVITY = 2 / 3  # This power damps brevity there, since the wait dwarfs a short gang's work.
GANG_DISCOUNT = 3  # A gang's room is worth half if a third of a mean away: many nodes must empty.
DELAY_QUANTILES = 0.125, 0.375, 0.625, 0.875  # A job's delay to a gang is averaged over these ends.
JOBS_A_DECISION = 200  # A reservation stands for one more decision for so many jobs in its way.
NODES_A_DECISION = 100  # So many nodes are reopened at a time, so that no decision takes long.
