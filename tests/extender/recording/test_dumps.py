"""These tests cover the forms that a dump takes, and what is said of one that cannot be read."""

import gzip
import json
import lzma
import shlex
import shutil
import subprocess
import sys

import msgspec
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from extender.recording.dumps import text
from extender.recording.dumps.documents import MAX_DEPTH, json_documents, yaml_documents
from extender.recording.dumps.reader import read_dumps
from extender.recording.folder import Folder
from extender.recording.notes import Skipped
from extender.recording.timeline import Timeline
from extender.recording.workload import workload_of
from policies.core.errors import InputError
from simulator.files.jobs import read_jobs
from simulator.files.nodes import read_nodes
from tests.builders import run_snugfit
from tests.extender.recording.support import json_lines, kindless, listed, node, pod

PODS = pod("x", 0, 2, 12, meta={"annotations": {"by": 'Zoë \\"[{'}}), pod("y", 1, 12, 15)
TIMES = {"x": (0, 2, 10), "y": (1, 12, 3)}
DUMP = listed(*PODS, node())
JSON = json.dumps(DUMP, indent=4, ensure_ascii=False)
YAML = yaml.safe_dump(DUMP, allow_unicode=True)


def with_uid(found, uid):
    return found | {"metadata": found["metadata"] | {"uid": uid}}


FORMS = {
    "JSON": [JSON.encode()],
    "YAML": [YAML.encode()],
    "BOM": [JSON.encode("utf-8-sig")],
    "PowerShell JSON": [JSON.replace("\n", "\r\n").encode("utf-16")],
    "PowerShell YAML": [YAML.replace("\n", "\r\n").encode("utf-16")],
    "UTF-16 with no mark": [JSON.encode("utf-16-be")],
    "a code page": [JSON.encode("cp1252")],
    "gzip": [gzip.compress(YAML.encode("utf-16"))],
    "documents": [f"---\n{yaml.safe_dump_all([*PODS, None, node()])}".encode()],
    "appended": [(JSON + JSON).encode()],
    "appended YAML": ["".join(yaml.safe_dump(listed(each)) for each in DUMP["items"]).encode()],
    "JSON lines": [json_lines(*DUMP["items"])],
    "JSON lines with no kinds": [json_lines(*map(kindless, DUMP["items"]))],
    "an array with no kinds": [[*map(kindless, DUMP["items"])]],
    "a list with no kinds": [{"items": [*map(kindless, DUMP["items"])]}],
    "an array of lists": [[listed(*PODS), listed(node())]],
    "an array": [DUMP["items"]],
    "typed lists": [
        listed(*map(kindless, PODS), kind="PodList"),
        listed(kindless(node()), kind="NodeList"),
    ],
    "an empty list too": [DUMP, {"kind": "List", "items": None}],
    "no UIDs": [listed(node(), *(with_uid(each, "") for each in PODS))],
    "one UID": [listed(node(), *(with_uid(each, "0") for each in PODS))],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_dump_gives_the_same_recording(operator, form):
    result = operator.record(*FORMS[form])
    assert (result.times(), list(result.nodes)) == (TIMES, ["a"])
    assert "skipped" not in result.notices


@pytest.mark.parametrize("stray", [b"\xff", b"\x81", b"\x81a", b"\x81\0"])
def test_a_stray_byte_in_a_containers_log_does_not_change_the_dumps_encoding(operator, stray):
    named = pod("x", 0, 2, 12, meta={"annotations": {"snugfit/template": "Zoë"}})
    dump = json.dumps(listed(node(), named), ensure_ascii=False).encode()
    log = b"\n==== START logs for x ====\n%b\n==== END logs for x ====\n" % stray
    assert operator.record(dump + log).column("template") == {"x": "Zoë"}


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_a_stray_byte_at_the_start_of_a_dump_does_not_change_its_encoding(operator, mark):
    named = pod("x", 0, 2, 12, meta={"annotations": {"snugfit/template": "Zoë"}})
    dump = json.dumps(listed(node(), named), ensure_ascii=False).encode()
    dump = mark + b'{"note": "\xff", ' + dump[1:]
    assert operator.record(dump).column("template") == {"x": "Zoë"}


def test_a_quoted_merge_key_is_an_ordinary_key():
    [document] = yaml_documents(bytearray(b'a: {"<<": x}'))
    assert json.loads(bytes(document)) == {"a": {"<<": "x"}}


def test_yaml_aliases_and_merges_are_followed():
    source = b"a: &a {x: 1, y: '2'}\nb: {y: 0.5, <<: *a}\nc: [*a, ~, true]"
    [document] = yaml_documents(bytearray(source))
    a = {"x": 1, "y": "2"}
    assert json.loads(bytes(document)) == {"a": a, "b": {"x": 1, "y": "0.5"}, "c": [a, None, True]}


def test_appended_yaml_may_use_the_name_of_an_anchor_again():
    source = b"items: [&a {x: 1}, *a]\nitems: [&a {x: 2}, *a]"
    documents = [json.loads(bytes(each)) for each in yaml_documents(bytearray(source))]
    assert documents == [{"items": [{"x": 1}] * 2}, {"items": [{"x": 2}] * 2}]


@pytest.mark.parametrize(
    "odd",
    [
        pod("odd", requests={"memory": "1e999999999"}),
        pod("odd", requests={"arrival": "1"}),
        pod("odd", priority=2**31),
        pod("odd", containers="none"),
        pod("odd", meta={"creationTimestamp": "0001-01-01T00:00:00"}),
        pod("odd\x1b[2J"),
        {"odd": 1},
        node("odd", memory="lots"),
        node("odd one"),
        None,
    ],
)
def test_an_odd_object_is_skipped_and_counted(operator, odd):
    result = operator.record(listed(odd, *DUMP["items"], {"kind": "Service"}))
    assert (result.times(), list(result.nodes)) == (TIMES, ["a"])
    assert "1 object could not be read" in result.notices
    assert "ignored 1 object of another kind: 'Service'" in result.notices
    assert "\x1b" not in result.notices


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "dump-0: it holds no Kubernetes object"),
        (b"NAME   READY   STATUS\nweb    1/1     Running\n", "it holds no Kubernetes object"),
        (b'{\n"items": [\n}', "dump-0, line 3: not JSON"),
        (b'{\n"items": [', "line 2: not JSON (it is cut short)"),
        (b"kind: List\nitems: [\n  a: b: c\n", "dump-0, line 3: not JSON or YAML"),
        (b"kind: List\nitems: \x07", "line 2: not JSON or YAML"),
        (b"items: &a [*a]", "line 1: the alias *a has no finished anchor"),
        (gzip.compress(JSON.encode())[:-20], "damaged or cut short"),
        (b"\x7fELF\x02\x00" + b"elf" * 9, "it is not text"),
        (lzma.compress(JSON.encode()), "it is an archive; unpack it"),
        (listed({"kind": "Service"}), "it holds no pod or node, only 'Service'"),
        (listed(), "there is no pod to make a job of, and no node"),
    ],
    ids=range(12),
)
def test_a_bad_dump_is_refused_and_nothing_is_written(operator, content, message):
    assert message in operator.refused(content)
    assert not list(operator.out.iterdir())


@pytest.mark.parametrize("form", ["zip", "tar", "gztar"])
def test_an_archive_must_be_unpacked(operator, form):
    operator.lay_out({"pods.json": DUMP}, "in")
    archive = shutil.make_archive(operator.folder / "bundle", form, operator.folder / "in")
    assert "it is an archive; unpack it" in operator.refused(flags=["--from", archive])


def test_one_uid_does_not_hide_a_pod_that_was_made_again(operator):
    again = (with_uid(pod("db", time, time, time + 5), "0") for time in (0, 10))
    assert list(operator.record(listed(*again)).jobs) == ["db", "db#2"]


def test_when_nothing_is_left_the_error_says_what_was_left_out(operator):
    not_ready = node(taints=[{"key": "node.kubernetes.io/not-ready", "effect": "NoSchedule"}])
    error = operator.refused(listed(not_ready, pod("logs", 0, 0, owner="DaemonSet")), b"notes")
    assert error.splitlines() == [
        "snugfit: there is no pod to make a job of, and no node, so nothing was written; "
        "the nodes are tainted with 'node.kubernetes.io/not-ready'",
        "  1 file with no pod or node, such as logs: skipped ('dump-1')",
        "  1 pod of a DaemonSet, or static: left out, and taken off their nodes' capacity",
        "  1 node cordoned or tainted against every pod: left out",
    ]


@pytest.mark.parametrize(("dump", "flags"), [(DUMP, 0), (listed(*PODS), 4)])
def test_the_command_that_record_suggests_next_works(operator, dump, flags):
    printed = run_snugfit("record", "--out", operator.out, "--from", *operator.save(dump)).stdout
    command = shlex.split(printed.splitlines()[-1].removeprefix("Next: snugfit "))
    assert (command[:2], len(command[2:])) == (["simulate", str(operator.out)], flags)
    run_snugfit(*command, "--policy", "most-allocated")


def test_yaml_that_was_cut_short_is_pointed_out(operator):
    assert "cut short" in operator.record(YAML.removesuffix("kind: List\n").encode()).notices


def test_pods_or_nodes_alone_give_their_file_and_say_what_is_missing(operator):
    pods, nodes = operator.record(listed(*PODS)), operator.record(listed(node()))
    assert (pods.times(), pods.nodes, nodes.jobs, list(nodes.nodes)) == (TIMES, {}, {}, ["a"])
    assert "there are no nodes" in pods.notices
    assert "there is no job" in nodes.notices


def test_a_recording_is_replaced_only_when_asked(operator):
    operator.record(DUMP)
    before = (operator.out / "jobs.csv").read_text()
    assert "add --overwrite" in operator.refused(listed(pod("z")))
    assert (operator.out / "jobs.csv").read_text() == before
    assert list(operator.record(listed(pod("z"))).jobs) == ["z"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "give either --for"),
        (["--for", "1", "--from", "x"], "give either --for"),
        (["x.json"], "put --from before it"),
        (["--from", "missing"], "missing: cannot read it: No such file"),
        (["--from", "x", "--kubeconfig", "x"], "leave out --kubeconfig"),
        (["--from", "x", "-l", "a b"], "selects nodes, not pods: cannot read the label selector"),
        (["--for", "soon", "--kubeconfig", "x"], "--for: 'soon' is not a time"),
        (["--for", "0", "--kubeconfig", "x"], "--for: no time at all"),
        (["--for", "1", "--kubeconfig", "x", "--out", __file__], "it is a file"),
        (["--for", "1", "--kubeconfig", "x", "--out", "-"], "--out does not take -"),
    ],
)
def test_record_refuses_bad_flags(operator, flags, message):
    assert message in operator.refused(flags=flags)


@pytest.mark.parametrize("read", [json_documents, yaml_documents])
def test_the_nesting_limit_is_exact_and_ignores_brackets_in_text(read):
    inner = json.dumps(["\\", '"' + "[" * 200]).encode()
    nested = b"[" * (MAX_DEPTH - 1) + inner + b"]" * (MAX_DEPTH - 1)
    assert len(read(bytearray(nested))) == 1
    with pytest.raises(InputError, match="nested more than 100 deep"):
        read(bytearray(b"[" + nested + b"]"))


def test_the_size_limit_applies_after_decompression(operator, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", len(JSON) - 1)
    assert "it holds more than" in operator.refused(gzip.compress(JSON.encode()))


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (400 << 20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
from snugfit import main
for dump in sys.argv[2:]:
    try:
        main(["record", "--out", sys.argv[1], "--from", dump])
    except SystemExit as stop:
        print(stop.code)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_past_a_limit_the_refusal_takes_little_memory_and_time(operator):
    laughs = [f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]" for n in range(30)]
    merges = [f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}" for n in range(60)]
    chain = [f"a{n + 1}: &a{n + 1} [*a{n}]" for n in range(2000)]
    cases = [
        (b"[" * 10**6, "nested more than"),
        (b"a: " + b"[" * 10**6, "nested more than"),
        (b"- " * 10**6, "nested more than"),
        ("\n".join(["a0: &a0 x", *chain]).encode(), "nested more than"),
        ("\n".join(["a0: &a0 x", *laughs]).encode(), "aliases add more than"),
        ("\n".join(["a0: &a0 {x: y}", *merges]).encode(), "aliases add more than"),
        (gzip.compress(b" " * (4 << 20)) * 2000, "unpacks to over 400 times"),
        (b"", "holds more than 4,294,967,296 bytes"),
    ]
    paths = operator.save(*(content for content, _ in cases))
    with paths[-1].open("wb") as sparse:
        sparse.truncate(text.MAX_BYTES + 1)
    command = [sys.executable, "-c", CAPPED, operator.out, *paths]
    result = subprocess.run(command, capture_output=True, text=True)
    paths[-1].unlink()
    assert result.stdout.split() == ["2"] * len(cases), result.stderr
    for (_, message), line in zip(cases, result.stderr.splitlines(), strict=True):
        assert message in line


SCALARS = st.none() | st.booleans() | st.integers(-(10**17), 10**17) | st.text(max_size=8)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner) | st.dictionaries(st.text("abé ", max_size=3), inner),
    max_leaves=6,
)
TRICKY = st.sampled_from(
    ["", "0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z", "1971-01-01T00:00:00Z", "8Ei", "7Ei", "-1"]
)
SYNTAX = st.sampled_from([*(bytes([b]) for b in b"\"'\\[]{}:,-\n&*!%?|#\xff"), b"<<: ", b"!%ff "])


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    """Return a check that a dump is refused, or gives files that the simulator reads whole."""
    folder = Folder(tmp_path_factory.mktemp("fuzz"), overwrite=True)

    def check(content):
        (folder.path / "dump").write_bytes(content)
        timeline = Timeline()
        try:
            read_dumps([str(folder.path / "dump")], timeline, Skipped())
        except InputError:
            return
        folder.write(workload := workload_of(timeline))
        if workload.jobs:
            assert read_jobs(folder.jobs).names == [job.name for job in workload.jobs]
        if workload.nodes:
            assert read_nodes(str(folder.nodes), None).names == list(workload.nodes)

    return check


def places(value):
    """Yield each container in the value, with each of its keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


@given(st.lists(st.tuples(st.integers(0, 999), TRICKY | VALUES), min_size=1, max_size=3))
def test_a_dump_with_fuzzed_fields_is_refused_or_can_be_simulated(check, edits):
    dump = json.loads(JSON)
    found = list(places(dump))
    for at, value in edits:
        container, key = found[at % len(found)]
        container[key] = value
    check(json.dumps(dump).encode())


@given(
    st.sampled_from([JSON.encode(), YAML.encode(), gzip.compress(YAML.encode(), mtime=0)]),
    st.lists(st.tuples(st.integers(0, 4000), st.integers(0, 9), SYNTAX | st.binary()), max_size=3),
)
def test_a_dump_with_fuzzed_bytes_is_refused_or_can_be_simulated(check, content, edits):
    for at, length, new in edits:
        at %= len(content)
        content = content[:at] + new + content[at + length :] or b" "
    check(content)


@settings(max_examples=max(50, settings().max_examples // 2))
@given(st.lists(VALUES, max_size=3))
def test_yaml_reads_as_the_json_that_it_stands_for(items):
    [document] = yaml_documents(bytearray(yaml.safe_dump({"items": items}).encode()))
    assert msgspec.json.decode(document) == {"items": items}
