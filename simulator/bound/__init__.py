"""Find rho*, the maximum supportable workload: the most that any scheduler could carry.

The limit is the optimum of a linear program that shares each node's time among sets of jobs that
fit together. Rounding the requests up gives a lower bound, and rounding them down an upper one. The
search stops when they are within 2%, or after a fixed amount of work. They can stay further apart
if there are several resources and many different requests.

A job with `after` arrives when it would with no queue. A pool that grows is taken at its `max`.
"""
