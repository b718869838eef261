"""These settings hold for every test."""

import signal

from hypothesis import HealthCheck, settings

# A shell's background job ignores Ctrl-C, and the programs that the tests interrupt would too.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

# A fixed seed makes a failure the commit's doing. `--hypothesis-profile deep` searches further.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile(
    "deep", max_examples=2000, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
