"""The commands share these flags, units, words and ways with files. No policy uses them."""
