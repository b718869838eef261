"""Find rho*, the maximum supportable workload: the most that any scheduler could carry."""
