# For `promtool test rules`. Each alert has a case that fires and a near miss that must not.
rule_files: [../../deploy/helm/snugfit/files/alerts.yaml]
tests:
  - name: down only when no replica answers
    interval: 1m
    input_series:
      - {series: 'up{job="snugfit", instance="a"}', values: 0x30}
      - {series: 'up{job="snugfit", instance="b"}', values: 1x10 0x20}
      - {series: 'up{job="other", instance="c"}', values: 1x30}
    alert_rule_test:
      - {eval_time: 14m, alertname: SnugfitDown}
      - eval_time: 17m
        alertname: SnugfitDown
        exp_alerts: &down
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No snugfit extender answers.
              description: >-
                If its kube-scheduler still runs, pods are placed as MostAllocated would place them.
                If not, pods with snugfit's schedulerName stay Pending.
                Read the status and the logs of snugfit's pods.

  - name: down when the targets are gone
    interval: 1m
    alert_rule_test:
      - {eval_time: 6m, alertname: SnugfitDown, exp_alerts: *down}

  - name: no leader, but not during a handover
    interval: 1m
    input_series:
      - {series: 'snugfit_leader{job="snugfit", instance="a"}', values: 1x5 0x30}
      - {series: 'snugfit_leader{job="snugfit", instance="b"}', values: 0x7 1x10 0x17}
    alert_rule_test:
      - {eval_time: 7m, alertname: SnugfitNoLeader}
      - {eval_time: 15m, alertname: SnugfitNoLeader}
      - eval_time: 25m
        alertname: SnugfitNoLeader
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Every snugfit extender that answers is standing by.
              description: >-
                If the replica that holds the Lease has lost its extender, pods lose their gates and
                are placed as MostAllocated would place them. If none holds it, they stay Pending.
                Read the holder's extender's log, or kube-scheduler's if there is no holder.

  - name: a stale watch, and not a quiet one
    interval: 1m
    input_series:
      - {series: 'snugfit_watch_age_seconds{job="snugfit", instance="a", kind="pods"}', values: 0+60x10}
      - {series: 'snugfit_watch_age_seconds{job="snugfit", instance="a", kind="nodes"}', values: 25x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: SnugfitWatchStale}
      - eval_time: 5m
        alertname: SnugfitWatchStale
        exp_alerts:
          - exp_labels: {severity: warning, job: snugfit, instance: a, kind: pods}
            exp_annotations:
              summary: A snugfit extender has lost its watch on pods.
              description: >-
                a has not heard from the API server for 5m 0s, and lets every pod through until it
                does. Read that extender's log.

  - name: one alert for a starving pod, by the leader, and none for a pod that fits no node
    interval: 1m
    input_series:
      - {series: 'snugfit_leader{job="snugfit", instance="a"}', values: 1x70}
      - {series: 'snugfit_leader{job="snugfit", instance="b"}', values: 0x70}
      - {series: 'snugfit_oldest_wait_seconds{job="snugfit", instance="a", size="huge"}', values: 0+60x70}
      - {series: 'snugfit_oldest_wait_seconds{job="snugfit", instance="b", size="huge"}', values: 0+60x70}
      - {series: 'snugfit_oldest_wait_seconds{job="snugfit", instance="a", size="unplaceable"}', values: 9000+60x70}
      - {series: 'snugfit_oldest_wait_seconds{job="snugfit", instance="b", size="tiny"}', values: 9000+60x70}
    alert_rule_test:
      - {eval_time: 60m, alertname: SnugfitPodStarving}
      - eval_time: 70m
        alertname: SnugfitPodStarving
        exp_alerts:
          - exp_labels: {severity: warning, size: huge}
            exp_annotations:
              summary: A pod of size huge has waited for 1h 10m 0s.
              description: The status page names the pod, and `snugfit explain` says what it waits for.

  - name: a gate that cannot be lifted fires, and a brief refusal or a refused annotation does not
    interval: 1m
    input_series:
      - {series: 'snugfit_wakes_total{job="snugfit", namespace="stuck", result="refused"}', values: 0+6x10 60x10}
      - {series: 'snugfit_wakes_total{job="snugfit", namespace="brief", result="refused"}', values: 0x5 4x15}
      - {series: 'snugfit_wakes_total{job="snugfit", namespace="brief", result="sent"}', values: 0+6x20}
      - {series: 'snugfit_wake_refusals_total{job="snugfit", namespace="brief", part="annotation"}', values: 0+6x20}
    promql_expr_test:
      - expr: count by (namespace) (max_over_time(ALERTS{alertname="SnugfitWakeRefused", alertstate="firing"}[20m]))
        eval_time: 20m
        exp_samples: [{labels: '{namespace="stuck"}', value: 1}]
    alert_rule_test:
      - {eval_time: 15m, alertname: SnugfitWakeRefused}

  - name: one alert for a quota that keeps refusing a gang, and none for one that soon has room
    interval: 1m
    input_series:
      - {series: 'snugfit_gangs_short_of_quota{job="snugfit", instance="a", quota="ml/gpus"}', values: 2x20}
      - {series: 'snugfit_gangs_short_of_quota{job="snugfit", instance="b", quota="ml/gpus"}', values: 2x20}
      - {series: 'snugfit_gangs_short_of_quota{job="snugfit", instance="a", quota="ci/pods"}', values: 1x8 stale}
    alert_rule_test:
      - {eval_time: 9m, alertname: SnugfitGangShortOfQuota}
      - eval_time: 11m
        alertname: SnugfitGangShortOfQuota
        exp_alerts:
          - exp_labels: {severity: warning, quota: ml/gpus}
            exp_annotations:
              summary: The ResourceQuota ml/gpus refuses the last members of a gang.
              description: >-
                Pending pods use quota too, so gangs that each have a part may wait for ever. Raise
                the quota, or suspend or delete one of them.

  - name: an alert for a pool that stays contended, and none for one hole that was lost
    interval: 1m
    input_series:
      - {series: 'snugfit_contending_pods{job="snugfit", namespace="queues", instance="a"}', values: 4x30}
      - {series: 'snugfit_contending_pods{job="snugfit", namespace="queues", instance="b"}', values: 4x30}
      - {series: 'snugfit_gave_way_total{job="snugfit", namespace="often"}', values: 0+1x30}
      - {series: 'snugfit_gave_way_total{job="snugfit", namespace="once"}', values: 0x4 1x25}
    alert_rule_test:
      - {eval_time: 9m, alertname: SnugfitPoolContended}
      - eval_time: 15m
        alertname: SnugfitPoolContended
        exp_alerts:
          - exp_labels: {severity: warning, namespace: queues}
            exp_annotations: &contended
              summary: Another scheduler's pods wait for the same room as snugfit's.
              description: >-
                snugfit gives way to them, so its own pods wait longer. The status page names them.
                Admit such pods to snugfit too, or keep them off its pool.
          - exp_labels: {severity: warning, namespace: often}
            exp_annotations: *contended

  - name: no node comes to an empty pool, also after a restart, and no other pool fires that
    interval: 1m
    input_series:
      - {series: 'snugfit_asking_pods{job="snugfit", namespace="stuck", instance="stuck"}', values: 2x40}
      - {series: 'snugfit_running_pods{job="snugfit", namespace="stuck", instance="stuck"}', values: 0x40}
      - {series: 'snugfit_signals_total{job="snugfit", namespace="stuck", instance="stuck", result="sent"}', values: 2x4 0x35}
      - {series: 'snugfit_asking_pods{job="snugfit", namespace="booting", instance="booting"}', values: 2x10 0x29}
      - {series: 'snugfit_running_pods{job="snugfit", namespace="booting", instance="booting"}', values: 0x10 2x29}
      - {series: 'snugfit_signals_total{job="snugfit", namespace="booting", instance="booting", result="sent"}', values: 2x40}
      - {series: 'snugfit_asking_pods{job="snugfit", namespace="limit", instance="limit"}', values: 2x40}
      - {series: 'snugfit_running_pods{job="snugfit", namespace="limit", instance="limit"}', values: 9x40}
      - {series: 'snugfit_signals_total{job="snugfit", namespace="limit", instance="limit", result="sent"}', values: 2x40}
      - {series: 'snugfit_asking_pods{job="snugfit", namespace="fixed", instance="fixed"}', values: 1x40}
      - {series: 'snugfit_running_pods{job="snugfit", namespace="fixed", instance="fixed"}', values: 0x40}
      - {series: 'snugfit_signals_total{job="snugfit", namespace="fixed", instance="fixed", result="sent"}', values: 0x40}
    alert_rule_test:
      - {eval_time: 19m, alertname: SnugfitNoNodeComes}
      - eval_time: 25m
        alertname: SnugfitNoNodeComes
        exp_alerts:
          - exp_labels: {severity: warning, namespace: stuck}
            exp_annotations:
              summary: Pods have asked for a node for 20 minutes, and none of snugfit's pods runs.
              description: >-
                The autoscaler is down, is at its limit, or can get no node that would hold them. Its
                events on those pods say which.

  - name: a queue that keeps growing, counted once for two replicas
    interval: 1m
    input_series:
      - {series: 'snugfit_queue_pods{job="snugfit", instance="a"}', values: 0+1x600}
      - {series: 'snugfit_queue_pods{job="snugfit", instance="b"}', values: 0+1x600}
    alert_rule_test:
      - {eval_time: 55m, alertname: SnugfitQueueGrowing}
    promql_expr_test:
      - expr: count(ALERTS{alertname="SnugfitQueueGrowing", alertstate="firing"})
        eval_time: 70m
        exp_samples: [{labels: "{}", value: 1}]
      - expr: count(ALERTS{alertname="SnugfitQueueGrowing", alertstate="firing"})
        eval_time: 600m
        exp_samples: [{labels: "{}", value: 1}]
      - expr: round(namespace:snugfit_queue_pods:low_water_15m, 5)
        eval_time: 100m
        exp_samples: [{labels: "{}", value: 85}]

  - name: a burst that drains, and a step to a long but steady queue, never fire
    interval: 1m
    input_series:
      - {series: 'snugfit_queue_pods{job="snugfit", namespace="burst"}', values: 0x60 0+500x10 5000-40x110}
      - {series: 'snugfit_queue_pods{job="snugfit", namespace="step"}', values: 0x60 300x20 310x100}
    promql_expr_test:
      - expr: max_over_time(ALERTS{alertname="SnugfitQueueGrowing", alertstate="firing"}[3h])
        eval_time: 180m
        exp_samples: []
