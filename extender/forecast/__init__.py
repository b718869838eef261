"""Forecasts say when a waiting job will start. They are made in three steps.

1. Copy the running and waiting jobs, with their expected durations (`cluster_copy.py`). A large
   cluster is sampled.
2. Play the copy forward, with the line in order of priority and then of the policy's preference
   (`play.py`). That covers each job's run and namespace, as they stand when the copy is made.
3. Correct the result by how earlier plays turned out (`calibration.py`). A few waiting jobs are
   played now and then as trials. The median ratio of real to played waits corrects the likely
   time, and the 90th percentile gives the upper one.

Nothing arrives in a play, not even a run's next step, so only step 3 allows for later jobs that go
first. Its scores do not survive a restart. Until it has some, the upper time is about five times
the likely one. Waiting gangs are not played, so other jobs' forecasts do not count them.
"""
