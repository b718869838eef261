"""A run is the jobs that someone waits for as one: a CI build, a workflow, an array job.

No job says how much of its run remains, and a later step does not exist until the earlier ones have
ended. So what usually follows each template, its *sequel*, is learnt from finished runs.

    path    = how long a job takes when it is slow, or what is left of that, + its sequel's time
    horizon = the longest path among the run's waiting and running jobs
    slack   = the horizon - a waiting job's path

A job with no slack is *critical*: each second that it waits makes its run a second later. Say that
a build has a test of 30 minutes, and a compile of 5 that 15 more usually follow. The horizon is 30
minutes, the test is critical, and the compile has 10 minutes to spare.

runs.py    follows all runs. Start there.
run.py     keeps one run's sums up to date, so that no decision walks its jobs.
steps.py   reads a finished run: who followed whom, and what queueing cost it.
"""
