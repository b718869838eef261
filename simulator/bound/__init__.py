"""The maximum supportable workload rho*: the most that any scheduler could carry."""
