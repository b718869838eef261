"""What the commands share and no policy uses: flags, units, wording, and reading and writing."""
