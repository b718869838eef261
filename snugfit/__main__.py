"""`python -m snugfit` runs the command."""

from snugfit import main

main()
