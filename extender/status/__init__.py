"""What an operator sees: gauges, `explain` and the status page. Nothing here changes a decision."""
