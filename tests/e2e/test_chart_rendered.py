"""These tests check what the real Helm makes of the chart's values. They need no server."""

import json
import os
import shutil
import subprocess

import pytest
import yaml

from extender.commands import gatekeeper, serve
from extender.release.command import release
from tests.builders import run_snugfit
from tests.e2e.build import VERSION, binaries
from tests.e2e.chart import CHART, GATED, ROOT, helm, render, template

MONITORED = {key: {"enabled": True} for key in ("serviceMonitor", "prometheusRule", "dashboard")}


def pod_of(objects, kind="Deployment", name="snugfit"):
    return objects[kind, name]["spec"]["template"]


def flags_of(command, pod):
    (arguments,) = (c["args"] for c in pod["spec"]["containers"] if c["args"][0] == command.name)
    return command.make_context(command.name, arguments[1:]).params


def test_the_chart_passes_helm_lint():
    values = MONITORED | {"admission": {"enabled": True, "gates": True}}
    result = helm("lint", "--strict", CHART, values=values)
    assert result.returncode == 0, result.stdout


def test_feature_gates_reach_kube_scheduler_and_can_carry_no_other_flag():
    gates = {"GenericWorkload": True, "OpportunisticBatching": False}
    (scheduler,) = pod_of(render(scheduler={"featureGates": gates}))["spec"]["initContainers"]
    assert scheduler["args"][-2:] == [
        "--feature-gates=GenericWorkload=true",
        "--feature-gates=OpportunisticBatching=false",
    ]
    for odd in {"A\n- --v": True}, {"GenericWorkload": "true,B=true"}:
        assert "specifications of the schema" in template(scheduler={"featureGates": odd}).stderr


def test_the_rendered_copy_is_current():
    env = os.environ | {"PATH": f"{binaries()}{os.pathsep}{os.environ['PATH']}"}
    fresh = subprocess.check_output([ROOT / "deploy/render.sh"], env=env, text=True)
    copy = (ROOT / "deploy/snugfit.yaml").read_text()
    assert copy == fresh, "run deploy/render.sh > deploy/snugfit.yaml"


@pytest.mark.parametrize(
    ("policy", "name", "qps"),
    [("bf-js", "snugfit", 200), ("least-allocated", "yes", 10**6), ("vqs-bf", "batch", 1)],
)
def test_the_configuration_is_what_scheduler_config_prints(policy, name, qps):
    objects = render(policy=policy, schedulerName=name, scheduler={"qps": qps})
    flags = [f"--policy={policy}", f"--scheduler-name={name}", f"--qps={qps}"]
    printed = yaml.safe_load(run_snugfit("scheduler-config", *flags).stdout)
    assert yaml.safe_load(objects["ConfigMap", name]["data"]["scheduler.yaml"]) == printed


def test_by_default_serve_keeps_its_own_defaults():
    flags = flags_of(serve, pod_of(render("--namespace=system")))
    own = {"policy": "snug", "status_listen": "[::]:8889", "lease": "system/snugfit"}
    own["history"] = "system/snugfit-history"
    assert flags == serve.make_context("serve", []).params | own


@pytest.mark.parametrize(
    ("values", "flags"),
    [
        ({"mode": "advise", "stall": True}, {"mode": "advise", "stall": True}),
        ({"sizeBy": "dominant", "levels": 9}, {"size_by": "dominant", "levels": "9"}),
        ({"levels": "auto", "logLevel": "warning"}, {"levels": "auto", "log_level": "warning"}),
        ({"maxHold": "1h30m"}, {"max_hold": "1h30m"}),
        ({"maxHold": 0}, {"max_hold": "0"}),
        ({"maxHold": 2_000_000}, {"max_hold": "2000000"}),
        ({"maxHold": False}, {"max_hold": "off"}),  # YAML's reading of a bare off.
        ({"scaleUpAfter": "90s"}, {"scale_up_after": "90s"}),
        ({"scaleUpAfter": "0s"}, {"scale_up_after": "0s"}),
        ({"scaleUpAfter": 0}, {"scale_up_after": "0"}),
        ({"scaleUpAfter": ""}, {"scale_up_after": None}),
        ({"scaleUpAfter": None}, {"scale_up_after": None}),  # As in an older release's values.
        ({"nodePool": "!spot, zone in (a,b)"}, {"node_selector": "!spot, zone in (a,b)"}),
    ],
)
def test_values_become_the_flags_of_serve(values, flags):
    assert flags.items() <= flags_of(serve, pod_of(render(policy="vqs", **values))).items()


@pytest.mark.parametrize(
    ("after", "admission", "warnings"),
    [
        ("", {}, []),
        ("", GATED, ["set scaleUpAfter"]),
        (0, GATED, []),
        (0, GATED | {"gates": False}, ["this release adds none"]),
        ("90s", GATED | {"enabled": False}, ["this release adds none"]),
    ],
)
def test_the_notes_warn_of_gates_or_scale_up_after_without_the_other(
    plane, after, admission, warnings
):
    flags = "--dry-run=server", f"--kubeconfig={plane.kubeconfig}"
    values = {"scaleUpAfter": after, "admission": admission}
    notes = helm("install", "trial", CHART, *flags, values=values).stdout.split("\nNOTES:")[1]
    assert [w for w in ("set scaleUpAfter", "this release adds none") if w in notes] == warnings


def test_a_policys_parameters_reach_serve_as_they_were_set():
    policy = "mine:weight=-0.5:team=a/b"
    assert (
        f"--policy={policy}"
        in pod_of(render(f"--set=policy={policy}"))["spec"]["containers"][0]["args"]
    )


def test_the_gatekeeper_follows_the_values_and_has_no_say_in_readiness():
    pod = pod_of(render("-n=system", schedulerName="batch", gatekeeper={"after": 0}), name="batch")
    own = {"scheduler_name": "batch", "lease": "system/batch", "after": "0"}
    assert flags_of(gatekeeper, pod) == gatekeeper.make_context("gatekeeper", []).params | own
    assert [key for key in pod["spec"]["containers"][1] if key.endswith("Probe")] == []

    without = pod_of(render(gatekeeper={"enabled": False}))
    assert [container["name"] for container in without["spec"]["containers"]] == ["extender"]


def test_no_liveness_probe_acts_before_a_container_has_had_ten_minutes_to_start():
    spec = pod_of(render())["spec"]
    probed = [
        each for each in spec["initContainers"] + spec["containers"] if "livenessProbe" in each
    ]
    assert [each["name"] for each in probed] == ["kube-scheduler", "extender"]
    for container in probed:
        startup = container["startupProbe"]
        assert startup["httpGet"] == container["livenessProbe"]["httpGet"]
        assert startup["periodSeconds"] * startup["failureThreshold"] >= 600


def test_values_that_a_released_chart_lacked_may_be_missing(tmp_path):
    """`helm upgrade --reuse-values` puts the old chart's defaults in place of the new one's."""
    chart = shutil.copytree(CHART, tmp_path / "chart")
    shutil.copy(ROOT / "tests/released/ffa8d30/values.yaml", chart)
    result = helm("template", "trial", chart, f"--kube-version={VERSION}")
    assert result.returncode == 0, result.stderr
    objects = {each["kind"]: each for each in yaml.safe_load_all(result.stdout)}
    assert "FlowSchema" in objects
    extender, keeper = objects["Deployment"]["spec"]["template"]["spec"]["containers"]
    assert keeper["resources"] == extender["resources"]
    assert "--history=default/snugfit-history" in extender["args"]


@pytest.mark.parametrize("enabled", [True, False])
def test_the_history_has_its_flag_its_object_and_its_rights_or_none_of_them(enabled):
    objects = render("-n=system", schedulerName="batch", history={"enabled": enabled})
    flag = flags_of(serve, pod_of(objects, name="batch"))["history"]
    names = [name for rule in objects["Role", "batch"]["rules"] for name in rule["resourceNames"]]

    assert flag == ("system/batch-history" if enabled else None)
    assert (("ConfigMap", "batch-history") in objects) == ("batch-history" in names) == enabled


def test_the_uninstall_hook_follows_the_values():
    values = {"schedulerName": "batch", "image": {"tag": "7"}}
    pod = pod_of(render(uninstall={"hook": True, "wait": "1h"}, **values), "Job", "batch-release")
    expected = {"scheduler_name": "batch", "wait": "1h", "stop_admitting": True}
    assert expected.items() <= flags_of(release, pod).items()
    assert pod["spec"]["containers"][0]["image"] == "snugfit:7"


@pytest.mark.parametrize(
    ("cluster", "chosen", "tag"),
    [
        ("v1.37.2", "", "v1.37.2"),
        ("v1.36.4-eks-1a2b3c", "", "v1.36.4"),
        ("v1.35.1-gke.1234000", "", "v1.35.1"),
        ("v1.31.0+k3s1", "", "v1.31.0"),
        ("v1.37.2", "v1.37.0", "v1.37.0"),
    ],
)
def test_kube_schedulers_version_follows_the_clusters(cluster, chosen, tag):
    pod = pod_of(render(f"--kube-version={cluster}", scheduler={"image": {"tag": chosen}}))
    assert pod["spec"]["initContainers"][0]["image"] == f"registry.k8s.io/kube-scheduler:{tag}"


def test_values_that_look_like_yaml_or_templates_stay_text():
    odd = {"note": '{{ .Release.Name }} "a": [b]\n---\nkind: Secret # \\', "count": "007"}
    objects = render(
        "--namespace=123",
        schedulerName="null",
        podAnnotations=odd,
        priorityClassName="true",
        uninstall={"hook": True},
        admission={"enabled": True, "namespaces": ["1e3", "no"]},
        dashboard={"enabled": True, "labels": odd},
    )
    assert {each["metadata"].get("namespace", "123") for each in objects.values()} == {"123"}
    for pod in pod_of(objects, name="null"), pod_of(objects, "Job", "null-release"):
        assert odd.items() <= pod["metadata"]["annotations"].items()
        assert pod["spec"]["priorityClassName"] == "true"
    assert odd.items() <= objects["ConfigMap", "null-dashboard"]["metadata"]["labels"].items()
    binding = objects["MutatingAdmissionPolicyBinding", "null.listed"]["spec"]["matchResources"]
    assert binding["namespaceSelector"]["matchExpressions"][0]["values"] == ["1e3", "no"]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"format": 2}, "/format"),
        ({"polcy": "vqs"}, "polcy"),
        ({"policy": "best\n- --demo"}, "/policy"),
        ({"policy": "mine:a=1\n- --demo"}, "/policy"),
        ({"admission": {"gate": True}}, "gate"),
        ({"admission": {"namespaces": "ci"}}, "/admission/namespaces"),
        ({"admission": {"podLabels": {"a": '") || true || ("'}}}, "/admission/podLabels/a"),
        ({"admission": {"podLabels": {'a"': "b"}}}, "invalid propertyName"),
        ({"admission": {"resources": ["nvidia.com/gpu=1"]}}, "/admission/resources/0"),
        ({"admission": {"tolerations": [""]}}, "/admission/tolerations/0"),
        ({"admission": {"tolerations": [{"key": "pool"}]}}, "/admission/tolerations/0"),
        ({"admission": {"tolerations": ["node.kubernetes.io/not-ready"]}}, "every pod tolerate"),
        ({"levels": 41}, "/levels"),
        ({"levels": "1"}, "/levels"),
        ({"maxHold": "soon"}, "/maxHold"),
        ({"maxHold": True}, "/maxHold"),
        ({"scaleUpAfter": "soon"}, "/scaleUpAfter"),
        ({"scaleUpAfter": -1}, "/scaleUpAfter"),
        ({"scaleUpAfter": True}, "/scaleUpAfter"),
        ({"scaleUpAfter": 0, "mode": "advise"}, "scaleUpAfter acts on gated pods"),
        ({"gatekeeper": {"after": "soon"}}, "/gatekeeper/after"),
        ({"nodePool": "$(HOME)"}, "/nodePool"),
        ({"image": {"repository": "example.com/snugfit:1"}}, "/image/repository"),
        ({"schedulerName": 'a"b'}, "/schedulerName"),
        ({"schedulerName": "default-scheduler"}, "the cluster's own scheduler"),
        ({"mode": "advise", "admission": {"enabled": True, "gates": True}}, "turn one of them off"),
    ],
)
def test_bad_values_are_refused(values, message):
    result = template(**values)
    assert result.returncode == 1
    assert message in result.stderr


def test_admission_on_an_older_cluster_is_refused():
    result = template("--kube-version=v1.35.3-eks-1a2b3c", admission={"enabled": True})
    assert "needs Kubernetes 1.36" in result.stderr


def test_the_rules_and_the_dashboard_are_embedded_unchanged():
    objects = render(**MONITORED)
    rules = yaml.safe_load((CHART / "files/alerts.yaml").read_text())
    assert objects["PrometheusRule", "snugfit"]["spec"] == rules
    dashboard = objects["ConfigMap", "snugfit-dashboard"]["data"]["snugfit.json"]
    assert json.loads(dashboard) == json.loads((CHART / "files/dashboard.json").read_text())


def test_every_replica_is_scraped_as_the_job_snugfit():
    objects = render(schedulerName="batch", uninstall={"hook": True}, **MONITORED)
    monitor, service = objects["ServiceMonitor", "batch"]["spec"], objects["Service", "batch"]
    labels, (port,) = service["metadata"]["labels"], service["spec"]["ports"]
    assert monitor["selector"]["matchLabels"].items() <= labels.items()
    assert labels[monitor["jobLabel"]] == "snugfit"
    assert monitor["endpoints"][0]["port"] == port["name"]

    pod, hook = pod_of(objects, name="batch"), pod_of(objects, "Job", "batch-release")
    assert pod["spec"]["containers"][0]["ports"][0]["name"] == port["targetPort"]
    budget = objects["PodDisruptionBudget", "batch"]["spec"]["selector"]["matchLabels"]
    for selector in service["spec"]["selector"], budget:
        assert selector.items() <= pod["metadata"]["labels"].items()
        assert not selector.items() <= hook["metadata"]["labels"].items()


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("values.yaml", {"policy": "snug", "scheduler_name": "snugfit"}),
        ("values-changed.yaml", {"policy": "vqs-bf", "scheduler_name": "batch", "max_hold": "30m"}),
    ],
)
@pytest.mark.parametrize("commit", ["ffa8d30", "3973a3f"])
def test_the_values_of_a_released_chart_still_render(commit, name, flags):
    objects = render(f"--values={ROOT / 'tests/released' / commit / name}")
    pod = pod_of(objects, name=flags["scheduler_name"])
    assert flags.items() <= flags_of(serve, pod).items()
