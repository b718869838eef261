"""A checkpoint holds a timeline, so that `record --resume` can go on with it.

The jobs file will not do for that: it has no UIDs, nor the run of a pod that is so far alone in it.
A checkpoint has only what jobs are made from. It is gzipped JSON, and is no public format.
It covers pods and nodes outside the pool too, and has UIDs, owners, gates, selectors, tolerations,
what claims ask for, and those labels of nodes that are standard or that a pod selects.
"""

import gzip
import shlex
from collections.abc import Collection, Iterable
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

import msgspec
from msgspec import Struct, field, structs

from extender.kube.objects.constraints import Constraints
from extender.kube.objects.dra.classes import DeviceClass
from extender.kube.objects.kinds import BATCH_JOB, DEVICE_CLASS
from extender.kube.objects.lineage import BatchJob
from extender.kube.objects.nodes import NodeInfo
from extender.kube.objects.pods import read_pod
from extender.kube.objects.requests import Requests
from extender.kube.schema import Metadata, Owner, PodObject
from extender.recording.description import selector_text
from extender.recording.devices.claims import PodsClaim
from extender.recording.devices.supply import Supply
from extender.recording.node_lives import NodeLives
from extender.recording.timeline import Life, Timeline
from policies.core.errors import InputError
from snugfit_common.reading import SizeLimit
from snugfit_common.recording import RecordedFrom, Recording, read_numbered

FORMAT = 1
ELSEWHERE = "record into another folder, and give both to `simulate`"

_LIMIT = SizeLimit(4 << 30, "no recording is so large")
_BLANK_POD = read_pod(PodObject(Metadata(name="-", uid="-")))


class _Pod(Struct, omit_defaults=True, gc=False):
    """These are the fields of a `Pod` that a recording reads."""

    uid: str
    namespace: str
    requests: Requests
    node: str = ""
    gates: tuple[str, ...] = ()
    daemon: bool = False
    name: str = ""
    scheduler: str = ""
    priority: int = 0
    constraints: Constraints = Constraints()
    has_uncounted_claims: bool = field(default=False, name="has_device_claims")
    dra_resources: tuple[str, ...] = ()
    group: str = ""
    own_run: str = ""
    frameworks_run: str = ""
    independent: bool = False
    min_count: int = 0
    owner: Owner | None = None
    controller: Owner | None = None
    is_leader: bool = False
    template: str = ""
    estimate: int | None = None
    time_limit: int | None = None
    replica: bool = False
    interrupted: bool = False
    created: int | None = None
    ended: int | None = None


class _Life(Struct, omit_defaults=True, gc=False):
    pod: _Pod
    seen: int
    arrival: int | None = None
    started: int | None = None
    ended: int | None = None
    end_unseen: bool = False
    has_our_mark: bool = False
    is_lost: bool = False
    asked: int | None = None
    claims: tuple[PodsClaim, ...] = ()


class _Checkpoint(Struct, kw_only=True):
    format: int
    selector: str
    namespaces: list[str]
    lives: list[_Life]
    jobs: list[BatchJob]
    device_classes: list[DeviceClass] = []  # Older versions kept none.
    # The rest are the timeline's attributes of the same names.
    nodes: dict[str, NodeInfo]
    outside: dict[str, dict[str, str]]
    source: RecordedFrom
    gaps: list[tuple[int, int]]
    unseen: list[str]
    began: int | None
    residents: set[str]
    ended_before: set[str]
    heard_until: int
    latest: int
    node_uids: set[str]
    left_at: dict[str, int]
    fullest: set[str]
    pool_changed: bool
    present: dict[str, bool]
    most_open: int
    # Older versions kept neither of these.
    node_lives: NodeLives = field(default_factory=NodeLives)
    supply: Supply = field(default_factory=Supply)


_ATTRIBUTES = _Checkpoint.__struct_fields__[_Checkpoint.__struct_fields__.index("nodes") :]


def checkpoint_of(timeline: Timeline, recording: Recording) -> bytes:
    lives = [_saved(life, timeline, recording.namespaces) for life in timeline.lives.values()]
    jobs = timeline.references.jobs.values()
    owners = [job.owner for job in jobs] + [life.pod.owner for life in lives]
    owning = {owner.uid for owner in owners if owner}
    keys = _label_keys({life.pod.constraints for life in lives}).union(recording.pool_labels)

    def needed(labels: dict[str, str]) -> dict[str, str]:
        # A later pod may select a node that has gone by then, most likely by a standard label.
        return {k: value for k, value in labels.items() if k in keys or "kubernetes.io/" in k}

    attributes = {name: getattr(timeline, name) for name in _ATTRIBUTES}
    attributes |= {
        "nodes": {
            name: NodeInfo(name, node.allocatable, needed(node.labels), node.taints)
            for name, node in timeline.nodes.items()
        },
        "outside": {name: needed(labels) for name, labels in timeline.outside.items()},
    }
    saved = _Checkpoint(
        format=FORMAT,
        selector=recording.selector,
        namespaces=list(recording.namespaces),
        lives=lives,
        jobs=[structs.replace(job, controller=None) for job in jobs if job.key in owning],
        device_classes=list(timeline.references.devices.classes.values()),
        **attributes,
    )
    return gzip.compress(msgspec.json.encode(saved), compresslevel=1)


def _saved(life: Life, timeline: Timeline, namespaces: Collection[str]) -> _Life:
    """Return a life as it is saved. Volumes and PodGroups may go, so the pod takes their facts."""
    pod, references = life.pod, timeline.references
    if namespaces and pod.namespace not in namespaces:  # It only takes up room.
        saved = _Pod(
            pod.uid, "", pod.requests, pod.node, daemon=pod.daemon, scheduler=pod.scheduler
        )
        saved.has_uncounted_claims = pod.has_uncounted_claims
        life = replace(life, claims=tuple(map(_nameless, life.claims)))
    else:
        saved = _Pod(*(getattr(pod, name) for name in _Pod.__struct_fields__))
        saved.min_count = references.minimum_of(pod) or 0
        if pod.claims:
            saved.constraints = pod.constraints._replace(volumes=references.older_volume_terms(pod))
    return _Life(saved, *(getattr(life, name) for name in _Life.__struct_fields__[1:]))


def _nameless(claim: PodsClaim) -> PodsClaim:
    """Hide a claim's name, but leave it plain which pods shared the claim."""
    digest = claim.key and sha256(claim.key.encode()).hexdigest()[:16]
    return PodsClaim(claim.place, digest, wish=claim.wish)


def _label_keys(every: Iterable[Constraints]) -> set[str]:
    """Return the keys of the nodes' labels that these constraints look at."""
    keys: set[str] = set()
    for constraints in every:
        keys.update(key for key, _ in constraints.labels)
        for terms in (constraints.terms or (), *constraints.volumes):
            keys.update(each.key for term in terms for each in term.match_expressions or ())
    return keys


def restore(path: Path, timeline: Timeline, namespaces: Collection[str]) -> None:
    """Fill a new timeline from a checkpoint, unless that is of other nodes or namespaces."""
    try:
        saved = read_numbered(path, _Checkpoint, FORMAT, _LIMIT)
    except InputError as error:
        raise InputError(f"cannot resume from {path} ({error}); {ELSEWHERE}") from None
    then = _as_flags(saved.selector, saved.namespaces)
    if then != (now := _as_flags(selector_text(timeline.selector), namespaces)):
        raise InputError(
            f"the recording in {path.parent} was made with {then}, but this command has {now}; "
            "give the same, or choose another --out"
        )
    for name in _ATTRIBUTES:
        setattr(timeline, name, getattr(saved, name))
    timeline.nodes_last_seen = saved.heard_until
    timeline.references.remember(BATCH_JOB, saved.jobs)
    timeline.list_devices(DEVICE_CLASS, saved.device_classes, saved.heard_until)
    shared: dict[Constraints, Constraints] = {}
    for each in saved.lives:
        each.pod.constraints = shared.setdefault(each.pod.constraints, each.pod.constraints)
        fields = structs.asdict(each)
        fields["pod"] = structs.replace(_BLANK_POD, **structs.asdict(each.pod))
        timeline.add(Life(**fields))


def _as_flags(selector: str, namespaces: Collection[str]) -> str:
    nodes = f"--selector {shlex.quote(selector)}" if selector else "no --selector"
    names = shlex.quote(",".join(sorted(namespaces)))
    return f"{nodes} and {f'--namespace {names}' if namespaces else 'no --namespace'}"
