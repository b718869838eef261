"""The estimator learns how long jobs run from those that have ended.

An execution lasts from when a job gets its node until it gives the room back. A service teaches
nothing, nor does an execution that was cut short, and a gang's like members count as one. A job
that may have been waiting for a held job, or for its group, teaches only its time since then.

An estimate is made in four steps:

1. Start from what is typical of the template. A new template borrows from its namespace, and a new
   namespace from all jobs.
2. Lean toward the jobs that started last, and most toward those with the same request
   (`history.py`).
3. Move from the namespace's typical duration toward that guess only as far as such guesses have
   held there (`trust.py`). So useless templates add no noise.
4. Cap the result at the job's time limit.

A job's own estimate replaces steps 1 to 3 while it is believed (`own_estimates.py`). Jobs with no
template count as one template of their namespace.

A running job is taken to end as the jobs did that reached its age: those of its template and
request, or else of its template, its namespace, or all. It is overdue once it has far outlasted
them (`lifetimes.py`, `Durations.overdue_at`), and no hold may then bet on its end. A flood of
short jobs can bring that forward, so the bounds on waits are more patient (`routines.py`).

Namespaces share only the figures of all jobs: the mean duration, which is the policies' unit of
time, the ages at which jobs are overdue, and one trust in estimates as a whole.
"""
