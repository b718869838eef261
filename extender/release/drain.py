"""Backing out takes three steps: stop admitting, lift our gates, and see who is left."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import click
import msgspec

from extender.kube.client.api import Api, ApiError, pages
from extender.kube.client.gates import UNBOUND, gates_of, lift_gate, oldest_first
from extender.kube.marks.names import GATE
from extender.kube.schema import PodObject
from policies.core.amounts import SECOND
from snugfit_common.wording import aligned

FORMAT = 1

# Times are seconds. An API server reads its policies again once a second, and admits by the old
# ones until then. Nothing tells us when every server has caught up.
POLICY_LAG = 5.0
POLL = 2.0
RETRY_PAUSES = (0.2, 1.0, 3.0)

T = TypeVar("T")


def stop_admitting(api: Api, scheduler_name: str) -> None:
    """Delete the admission policy. Do this first, or a new pod could be gated behind our back."""
    try:
        _with_retries(partial(api.delete_admission_policy, scheduler_name))
    except ApiError as error:
        if error.status != 404:
            raise
        _say(f"There is no admission policy named {scheduler_name}.")
    else:
        _say(f"Deleted the admission policy {scheduler_name}.")
        time.sleep(POLICY_LAG)


def drain(api: Api, scheduler_name: str, patience: int) -> list[PodObject]:
    """Lift our gates, and return the pods that still wait when `patience` ends, oldest first."""
    deadline, told = time.monotonic() + patience / SECOND, 0
    pods = _unbound(api)
    while True:
        if gated := [pod for pod in pods if GATE in gates_of(pod)]:
            _lift_gates(api, gated)
            pods = _unbound(api)
        left = [pod for pod in pods if pod.spec.scheduler_name == scheduler_name]
        if not left or time.monotonic() >= deadline:
            return left
        if len(left) != told:
            told = len(left)
            _say(f"Waiting for the queue to drain: {told} left.")
        time.sleep(POLL)
        pods = _unbound(api)


def table(pods: Sequence[PodObject]) -> str:
    rows = [("NAMESPACE", "NAME", "CONTROLLER", "GATES")]
    for pod in pods:
        meta, owner = pod.metadata, _controller(pod) or "<none>"
        rows.append((meta.namespace, meta.name, owner, ",".join(gates_of(pod)) or "<none>"))
    return aligned(rows)


def as_json(pods: Sequence[PodObject]) -> dict[str, object]:
    entries = [
        {
            "namespace": pod.metadata.namespace,
            "name": pod.metadata.name,
            "controller": _controller(pod),
            "gates": list(gates_of(pod)),
        }
        for pod in pods
    ]
    return {"format": FORMAT, "pods": entries}


def _controller(pod: PodObject) -> str | None:
    return next((o.kind for o in pod.metadata.owner_references or () if o.controller), None)


def _unbound(api: Api) -> list[PodObject]:
    lister = partial(api.pods, field_selector=UNBOUND)
    items = _with_retries(lambda: [raw for page in pages(lister) for raw in page.items or ()])
    pods = [msgspec.json.decode(raw, type=PodObject) for raw in items]
    alive = [pod for pod in pods if not pod.metadata.deletion_timestamp]
    return sorted(alive, key=oldest_first)


def _lift_gates(api: Api, pods: Sequence[PodObject]) -> None:
    """Lift every gate that we can. One pod that cannot be patched must not keep others gated."""
    lifted, refusal = 0, None
    for pod in pods:
        meta = pod.metadata
        try:
            _with_retries(partial(lift_gate, api, pod))
            lifted += 1
        except ApiError as error:
            if error.status == 0:
                raise
            if error.status != 404:
                _say(f"{meta.namespace}/{meta.name} is still gated: {error}")
                refusal = error
    _say(f"Lifted the gate {GATE} from {lifted} of {len(pods)} pods.")
    if refusal:
        raise refusal


def _with_retries(call: Callable[[], T]) -> T:
    for pause in RETRY_PAUSES:
        try:
            return call()
        except ApiError as error:
            if error.status not in (0, 409, 410, 429) and error.status < 500:
                raise
            pause = max(pause, error.retry_after or 0)
        time.sleep(pause)
    return call()


def _say(notice: str) -> None:
    click.echo(notice, err=True)
