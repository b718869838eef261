# Prometheus alerting rules for snugfit. docs/monitoring.md says how to install them.
# Both replicas report the queue, so a rule takes the leader's figure or the larger, never the sum.
groups:
  - name: snugfit
    rules:
      - alert: SnugfitDown
        expr: absent(up{job="snugfit"} == 1)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No snugfit extender answers.
          description: >-
            If its kube-scheduler still runs, pods are placed as MostAllocated would place them.
            If not, pods with snugfit's schedulerName stay Pending.
            Read the status and the logs of snugfit's pods.

      - alert: SnugfitNoLeader
        expr: max by (namespace) (snugfit_leader{job="snugfit"}) == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Every snugfit extender that answers is standing by.
          description: >-
            If the replica that holds the Lease has lost its extender, pods lose their gates and
            are placed as MostAllocated would place them. If none holds it, they stay Pending.
            Read the holder's extender's log, or kube-scheduler's if there is no holder.

      # A healthy watch is renewed every 25 seconds, even when nothing changes.
      - alert: SnugfitWatchStale
        expr: snugfit_watch_age_seconds{job="snugfit"} > 120
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: A snugfit extender has lost its watch on {{ $labels.kind }}.
          description: >-
            {{ $labels.instance }} has not heard from the API server for
            {{ $value | humanizeDuration }}, and lets every pod through until it does.
            Read that extender's log.

      # Such a wake-up is tried again every 10 seconds. One that got through without our
      # annotations does no harm, and is not counted here.
      - alert: SnugfitWakeRefused
        expr: sum by (namespace) (rate(snugfit_wakes_total{job="snugfit", result="refused"}[2m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The API server refuses to let snugfit wake a pod.
          description: >-
            A gated pod cannot start until that ends. The extender's log and `snugfit explain`
            quote the refusal. Exempt snugfit's account from that admission policy or webhook.

      # A pod that no node could hold is not starving: no scheduler could start it.
      - alert: SnugfitPodStarving
        expr: |
          max by (namespace, size) (
            snugfit_oldest_wait_seconds{job="snugfit", size!="unplaceable"}
            and on (instance) snugfit_leader{job="snugfit"} == 1
          ) > 3600
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A pod of size {{ $labels.size }} has waited for {{ $value | humanizeDuration }}.
          description: The status page names the pod, and `snugfit explain` says what it waits for.

      # A pool at zero could hold no pod, so none counts as starving there. A pool at its limit runs
      # pods, and a fixed one sends no signal. Cluster Autoscaler gives a node 15 minutes to come.
      - alert: SnugfitNoNodeComes
        expr: |
          max by (namespace) (
            snugfit_asking_pods{job="snugfit"} > 0
            and on (instance) snugfit_running_pods{job="snugfit"} == 0
            and on (namespace) max_over_time(snugfit_signals_total{job="snugfit", result="sent"}[1d]) > 0
          )
        for: 20m
        labels:
          severity: warning
        annotations:
          summary: Pods have asked for a node for 20 minutes, and none of snugfit's pods runs.
          description: >-
            The autoscaler is down, is at its limit, or can get no node that would hold them. Its
            events on those pods say which.

      # Gangs that each hold a part of a quota wait for ever. One may also wait for running pods.
      - alert: SnugfitGangShortOfQuota
        expr: max by (namespace, quota) (snugfit_gangs_short_of_quota{job="snugfit"}) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The ResourceQuota {{ $labels.quota }} refuses the last members of a gang.
          description: >-
            Pending pods use quota too, so gangs that each have a part may wait for ever. Raise the
            quota, or suspend or delete one of them.

      # One pod that took a hole once keeps this true for five minutes, which is too short.
      - alert: SnugfitPoolContended
        expr: |
          max by (namespace) (snugfit_contending_pods{job="snugfit"}) > 0
          or
          sum by (namespace) (increase(snugfit_gave_way_total{job="snugfit"}[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Another scheduler's pods wait for the same room as snugfit's.
          description: >-
            snugfit gives way to them, so its own pods wait longer. The status page names them.
            Admit such pods to snugfit too, or keep them off its pool.

      # The queue's low-water mark rises from each quarter of an hour to the next. One burst raises
      # it once, which cannot keep both comparisons true for half an hour.
      - record: namespace:snugfit_queue_pods:low_water_15m
        expr: max by (namespace) (min_over_time(snugfit_queue_pods{job="snugfit"}[15m]))
      - alert: SnugfitQueueGrowing
        expr: |
          namespace:snugfit_queue_pods:low_water_15m
            > namespace:snugfit_queue_pods:low_water_15m offset 15m + 2
          and
          namespace:snugfit_queue_pods:low_water_15m offset 15m
            > namespace:snugfit_queue_pods:low_water_15m offset 30m + 2
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: The snugfit queue has grown for an hour, to {{ $value }} pods or more.
          description: Pods arrive faster than the pool can run them. Add nodes, or submit less.
