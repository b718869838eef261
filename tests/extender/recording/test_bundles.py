"""These folders are laid out as the tools that gather them do it, with all else that they hold."""

import gzip
import json
import os

import pytest
import yaml

from extender.recording.dumps import text
from extender.recording.dumps.text import without_logs
from tests.extender.recording.support import json_lines, kindless, listed, node, pod

SHOP = {"namespace": "shop"}
CART, TILL = pod("cart", 0, 0, meta=SHOP), pod("till", 50, 50, meta=SHOP)
DAEMON = pod("logs", -9, -9, owner="DaemonSet", meta={"namespace": "system"})
BUILD = pod("build", 90, 95, 99)
PODS = {"system": [DAEMON], "shop": [CART, TILL], "empty": [], "default": [BUILD]}
WHOLE = listed(node(), DAEMON, CART, TILL, BUILD)

STRANGER = pod("stranger", 500, 500)
USAGE = {"metadata": {"name": "cart", **SHOP}, "containers": [{"usage": {"cpu": "1"}}]}
LOG = b'} {"a": [\n\0\xff\n---\n==== END logs for container c of pod x/y ====\n'
LOG += json_lines(STRANGER) + b"and no line break"


def assert_is_the_cluster(result):
    assert result.times() == {
        "shop/cart": (0, 0, 100),
        "shop/till": (50, 50, 50),
        "build": (90, 95, 4),
    }
    assert {name: row["memory"] for name, row in result.nodes.items()} == {"a": "7Gi"}
    assert "successive" not in result.notices


def typed(kind, *items):
    return listed(*map(kindless, items), kind=f"{kind}List")


def foreign(version, kind="Node"):
    return {"apiVersion": version, "kind": kind, "metadata": {"name": "cluster"}, "spec": {}}


def must_gather(pods=PODS):
    files = {
        "timestamp": b"2023-11-14 22:13:20 +0000 UTC m=+0.1\n",
        "event-filter.html": b'<html><script>{"items": []}</script>',
        "etcd_info/snapshot.db": bytes(range(256)) * 400,
        "audit_logs/audit.log.gz": gzip.compress(json_lines(foreign("audit.k8s.io/v1", "Event"))),
        "cluster-scoped-resources/core/nodes/a.yaml": node(),
        "cluster-scoped-resources/config.openshift.io/nodes.yaml": listed(
            foreign("config.openshift.io/v1"), kind="NodeList"
        ),
        "namespaces/shop/metrics.k8s.io/pods.yaml": typed("PodMetrics", USAGE),
    }
    for namespace, its_pods in pods.items():
        files[f"namespaces/{namespace}/core/pods.yaml"] = listed(*its_pods, kind="PodList")
        for each in its_pods:
            name = each["metadata"]["name"]
            folder = f"namespaces/{namespace}/pods/{name}"
            files[f"{folder}/{name}.yaml"] = each
            files[f"{folder}/main/main/logs/current.log"] = json_lines(STRANGER)
    return {f"quay-io-sha256-0f/{name}": content for name, content in files.items()}


def support_bundle(pods=PODS, as_list=typed):
    files = {f"pods/{namespace}.json": as_list("Pod", *each) for namespace, each in pods.items()}
    files |= {
        "nodes.json": as_list("Node", node()),
        "pods-errors.json": b"",
        "namespaces.json": [{"metadata": {"name": "shop"}, "status": {"phase": "Active"}}],
        "services/empty.json": b"null",
        "metrics.json": [USAGE, {"metadata": {"name": "a"}, "usage": {"cpu": "1"}}],
        "custom-resources/nodes.longhorn.io/system.yaml": [foreign("longhorn.io/v1beta2")],
        "pods/._shop.json": b"\0\5\x16\7 as macOS packs it",
    }
    return {f"cluster-resources/{name}": content for name, content in files.items()}


def old_support_bundle(pods=PODS):
    return support_bundle(pods, lambda _, *items: [*map(kindless, items)])


def log_of(found):
    whose = "logs for container main of pod {namespace}/{name}".format(**found["metadata"])
    return f"==== START {whose} ====\n".encode() + LOG + f"==== END {whose} ====\n".encode()


def info_folder(pods=PODS, form="json"):
    files = {f"nodes.{form}": typed("Node", node())}
    for namespace, its_pods in pods.items():
        files[f"{namespace}/events.{form}"] = typed("Event", {"metadata": {"name": "e"}})
        files[f"{namespace}/pods.{form}"] = typed("Pod", *its_pods)
        files |= {f"{namespace}/{p['metadata']['name']}/logs.txt": log_of(p) for p in its_pods}
    return files


def info_printed(pods=PODS, encode=lambda found: json.dumps(found, indent=4) + "\n"):
    parts = info_folder(pods).values()
    return b"".join(part if isinstance(part, bytes) else encode(part).encode() for part in parts)


def per_pod(pods=PODS):
    every = (each for its_pods in pods.values() for each in its_pods)
    return {f"{found['metadata']['name']}.json": found for found in (node(), *every)}


LAYOUTS = {
    "must-gather": must_gather,
    "support bundle": support_bundle,
    "old support bundle": old_support_bundle,
    "cluster-info": info_folder,
    "cluster-info in YAML": lambda pods: info_folder(pods, "yaml"),
    "cluster-info printed": lambda pods: {"dump.log": info_printed(pods)},
    "cluster-info printed in YAML": lambda pods: {
        "dump.txt": info_printed(pods, lambda found: yaml.safe_dump(found, explicit_start=True))
        + b"Cluster info dumped to standard output\n"
    },
    "cluster-info from Windows": lambda pods: {"dump": info_printed(pods).replace(b"\n", b"\r\n")},
    "cluster-info, pasted": lambda pods: {"dump": info_printed(pods).replace(b"\n", b"  \n")},
    "a file for each pod": per_pod,
    "gzipped": lambda pods: {
        f"{name}.gz": gzip.compress(json_lines(found)) for name, found in per_pod(pods).items()
    },
    "each file twice": lambda pods: info_folder(pods) | info_folder(pods, "yaml"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_bundle_of_any_layout_is_read_as_one_moment(operator, layout):
    result = operator.record_folder(LAYOUTS[layout](PODS))
    assert_is_the_cluster(result)
    assert "could not be read" not in result.notices
    assert "cut short" not in result.notices


@pytest.mark.parametrize("layout", LAYOUTS)
def test_two_bundles_of_any_layout_are_read_as_successive(operator, layout):
    """By the second bundle, a quiet namespace has lost a pod and a busy one has lost them all."""
    first = PODS | {"empty": [pod("gone", 60, 60, meta={"namespace": "empty"})]}
    second = PODS | {"shop": [CART], "default": [BUILD, pod("late", 199, 199)]}
    operator.lay_out(LAYOUTS[layout](second), "in/friday")
    operator.lay_out(LAYOUTS[layout](first), "in/thursday")
    result = operator.record_folder({})
    durations = {"shop/cart": "200", "shop/till": "49", "empty/gone": "39"}
    assert result.column("duration") == durations | {"build": "4", "late": "1"}
    assert result.nodes["a"]["memory"] == "7Gi"
    assert "read as 2 successive dumps" in result.notices


def test_a_shells_pattern_gives_what_the_folder_does(operator):
    paths = operator.lay_out(per_pod() | {"README.md": b"# Notes", "x.yaml": {"replicas": 1}})
    result = operator.record(flags=["--from", *paths])
    assert_is_the_cluster(result)
    assert "2 files with no pod or node" in result.notices


def test_a_pods_own_file_may_be_newer_than_its_list(operator):
    files = must_gather(PODS | {"default": [pod("build", 90)]})
    files["quay-io-sha256-0f/namespaces/default/pods/build/build.yaml"] = BUILD
    assert_is_the_cluster(operator.record_folder(files))


def test_a_second_image_of_a_must_gather_leaves_the_daemons_alone(operator):
    files = must_gather(PODS | {"default": [pod("build", 90)]})
    second = {f"plugin/{name}": each for name, each in must_gather(PODS | {"system": []}).items()}
    assert operator.record_folder(files | second).nodes["a"]["memory"] == "7Gi"


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("pods.json", json.dumps(listed(STRANGER))[:-9].encode(), ", line 1: not JSON"),
        ("dump.txt", b'{"kind": "PodList", "ite', ", line 1: not JSON"),
        ("pods.yaml", b"apiVersion: v1\nitems: [\n", ", line 3: not JSON or YAML"),
        ("pods.json.gz", gzip.compress(json_lines(STRANGER))[:-9], ": the gzip data is damaged"),
        ("pods.json", b"\0" * 100_000, ": it is not text"),
        ("pods.json", b"", ": it holds no Kubernetes object"),
        ("pods.json", b"Error from server (Forbidden): no\n", ": it holds no Kubernetes object"),
        ("pods.json", b"NAME  READY\nweb   1/1\n", ": it holds no Kubernetes object"),
    ],
    ids=range(8),
)
def test_a_damaged_dump_is_named_in_a_folder_and_refused_by_name(operator, name, content, cause):
    result = operator.record_folder({"all.json": WHOLE, f"more/{name}": content})
    assert_is_the_cluster(result)
    assert f"more/{name}{cause}" in result.notices
    assert "1 file could not be read, so pods or nodes may be missing" in result.notices
    paths = (operator.folder / "in" / each for each in ("all.json", f"more/{name}"))
    assert f"{name}{cause}" in operator.refused(flags=["--overwrite", "--from", *paths])


def test_a_file_or_folder_that_may_not_be_opened_is_named(operator, monkeypatch):
    def refusing(real):
        def refuse(path, *more):
            if "secret" in os.path.basename(path):
                raise PermissionError(13, "Permission denied")
            return real(path, *more)

        return refuse

    # Modes would not stop root.
    monkeypatch.setattr(os, "scandir", refusing(os.scandir))
    monkeypatch.setattr(text.click, "open_file", refusing(text.click.open_file))
    files = {"all.json": WHOLE, "secret\x1b.json": STRANGER, "secrets/pod.json": STRANGER}
    result = operator.record_folder(files)
    assert "secret\\x1b.json': cannot read it: Permission denied" in result.notices
    assert "secrets: cannot list it: Permission denied" in result.notices


def test_links_pipes_archives_and_huge_logs_stop_nothing(operator):
    [whole, log] = operator.lay_out({"a/all.json": WHOLE, "journal": b"Nov 14 started"}, "in")
    os.truncate(log, text.MAX_BYTES + 1)
    top = log.parent
    os.mkfifo(top / "pipe")
    links = {"a/loop": top, "up": "..", "self": "self", "copy.json": whole, "lost.json": "lost"}
    for name, target in links.items():
        (top / name).symlink_to(target)
    result = operator.record_folder({"older.zip": b"PK\x03\x04"})
    log.unlink()
    assert_is_the_cluster(result)
    for counted in ("3 files with no pod", "1 file packed", "1 file linking", "1 file could not"):
        assert counted in result.notices


def test_the_recording_may_lie_in_the_folder_that_it_is_made_from(operator):
    operator.out = operator.folder / "in" / "day"
    first = operator.record_folder(per_pod())
    assert operator.record_folder({}) == first


def test_a_folder_with_no_dump_says_what_it_has(operator):
    operator.lay_out({"notes.txt": b"none"}, "in")
    error = operator.refused(flags=["--from", operator.folder / "in"])
    assert "1 file with no pod or node, such as logs: skipped ('notes.txt')" in error


def test_printed_logs_keep_the_line_numbers_and_a_cut_in_one_is_pointed_out(operator):
    printed = info_printed()
    line = printed.count(b"\n") + 1
    assert f"line {line}: not JSON" in operator.refused(printed + b"}")
    result = operator.record(printed[:-30])
    assert_is_the_cluster(result)
    assert "cut short in a container's log" in result.notices


@pytest.mark.parametrize("size", [1, 7, 999, 1001])
def test_a_logs_marks_may_straddle_blocks(size):
    printed = info_printed()
    blocks = (printed[at : at + size] for at in range(0, len(printed), size))
    assert b"".join(without_logs(blocks, "")) == b"".join(without_logs([printed], ""))
