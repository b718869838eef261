from hypothesis import HealthCheck, settings

# Seeded, so that a red run is the commit's doing. `--hypothesis-profile deep` searches further.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile(
    "deep", max_examples=2000, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
