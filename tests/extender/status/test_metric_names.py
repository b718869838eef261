"""People's dashboards and alerts rely on the metrics' names, so no release may drop one."""

import re

PUBLIC = """
    queue_pods waiting_pods oldest_wait_seconds pod_wait_seconds reserved_pods running_pods
    active_runs waiting_runs critical_pods finished_runs_total run_time_seconds run_delay_seconds
    namespace_waiting_pods namespace_oldest_wait_seconds namespace_pod_wait_seconds
    namespace_run_delay_seconds utilisation_ratio stranded_ratio kept_ratio kept_nodes
    kept_for_nodes configuration_nodes waiting_gangs gang_minimum_pods gang_present_pods
    gang_pods_with_room gang_kept_nodes gang_kept_on gangs_short_of_quota contending_pods
    gave_way_total duration_error_factor forecasts_total asking_pods signals_total holds_total
    assignments_total fail_open_total wakes_total wake_refusals_total evictions_total
    webhook_duration_seconds leader info errors_total watch_age_seconds lists_total
    skipped_objects_total
"""


def test_every_public_metric_is_still_exported(stage):
    exported = re.findall(r"^# TYPE snugfit_(\w+)", stage.client.get("/metrics").text, re.MULTILINE)

    assert set(PUBLIC.split()) - set(exported) == set()
