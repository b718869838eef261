"""Shell completion has a script for each shell, and a command that the scripts ask."""
