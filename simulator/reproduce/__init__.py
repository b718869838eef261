"""Repeat the experiments of Psychas and Ghaderi on the policies that snugfit ships."""
