"""Read several recordings as one. `together.read_together` is the way in.

`simulate`, `bound`, `sweep` and `seed` all join recordings by these rules, and say so in notices.

- Recordings that have real times keep them, and may overlap. The time between them is a gap.
- A plain file, or a folder without recording.json, follows the one that is named before it, with at
  most an hour before its first job. Pods with generated names may show that they overlap instead.
- A pod that two recordings saw is one job. If it ran at the end of one and the start of the next,
  it runs on between them. Without real times, that is told by its name alone.
- A name that comes back gets a number, such as `nightly#2`. A run or a group continues if it
  shares a pod with the earlier one, or paused for at most an hour.
- If the pools differ, all jobs run on the one with most nodes, plus any node that a job cannot do
  without. Like nodes stand in for those that a job is limited to. `--nodes` chooses another pool.
- An autoscaled pool has the fewest and most nodes of any, and their median boot and idle times.
- Two pools that were recorded at the same time become one pool.
"""
