"""This is `snugfit` with runs that finish a second after their last pod, and not minutes after."""

import snugfit
from policies.core.amounts import SECOND
from policies.core.runs import runs

if __name__ == "__main__":
    runs.LINGER = SECOND
    snugfit.main()
