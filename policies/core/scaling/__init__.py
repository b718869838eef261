"""These rules serve a pool that an autoscaler grows. They apply only with `--scale-up-after`.

asking.py        says which waiting jobs ask for a node. Start there.
lines.py         says which of them to judge next.
sparing.py       says for how long a run can spare a job.
idle_room.py     finds the jobs for which kept room stands idle.
new_nodes.py     gives a new node to the jobs that asked for one.
deliveries.py    holds a gang's new nodes until the rest have come.
late_devices.py  holds a new node until it lists its GPUs.
"""
