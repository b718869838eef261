"""This package shows an operator the gauges, `explain` and the status page. It decides nothing."""
