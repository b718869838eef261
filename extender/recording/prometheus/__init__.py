"""Read a cluster's past from the series of kube-state-metrics that a Prometheus has kept.

`reader.py` has the steps. Times are seconds since 1970, as Prometheus has them, until they enter
the timeline.

Replicas, shards and restarts of the exporter need no flag, and nor do labels that were renamed, as
to `exported_namespace`. A gap in the scrapes is reported, and ends no pod that is there afterwards.
"""
