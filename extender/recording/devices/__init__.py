"""A recording counts the devices of DRA as the extender does, but it has to look back.

By the time that it is saved, a pod's claims and a node's slices may be long gone. So `claims.py`
keeps what each pod asked for, and `supply.py` what each node had. `../device_counter.py` then
gives each job its devices.
"""
