"""`python -m snugfit`."""

from snugfit import main

main()
