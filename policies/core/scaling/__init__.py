"""These rules serve a pool that an autoscaler grows. They apply only with `--scale-up-after`.

asking.py        says which waiting jobs ask for a node. Start there.
sparing.py       says for how long a run can spare a job.
new_nodes.py     gives a new node to the jobs that asked for one.
late_devices.py  holds a new node until it lists its GPUs.
"""
