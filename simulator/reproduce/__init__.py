"""The experiments of Psychas and Ghaderi, run again on the policies that snugfit ships."""
