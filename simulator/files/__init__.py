"""Read jobs and nodes from files as people save them. `load.load_workload` is the way in.

`table/` splits any file into cells, `columns/` decides what they mean, and `formats/` knows the
logs of particular programs. `join` then fits the jobs to the nodes.

An export is a table from another system, which lacks a column that a jobs file needs. Its gaps and
contradictions are settled by these rules:

- Rows that never started, had not ended, or have their times out of order are left out, and
  counted.
- A job that was held, as for a dependency, arrives at its eligible time. If that is unknown or
  after its start, it arrives at its submit time. So do all jobs if `--column` names the arrival.
- Without a submit time, a job arrives when it started. Without a start or a duration, it runs from
  its arrival to its end.
- A duration may include the wait. So if one disagrees with the start and the end, all jobs run from
  start to end. That does not apply to `sacct`, to Nextflow, or to a duration that `--column` names.
- A job on several nodes becomes a gang whose members share its request. Two may land on one node.
- A missing request is zero. If the nodes state only one of memory and cpu, the other is ignored.
- A `nodes` column says where a job ran, so it is no constraint without `--column nodes=nodes`.
"""
