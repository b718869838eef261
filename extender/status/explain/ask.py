"""The operator's side of `snugfit explain` finds the leading extender and asks it.

The API server's pod proxy carries the question, so a kubeconfig is all that it takes.
"""

from typing import Any

import msgspec
import urllib3

from extender.kube.client.api import CONNECT_TIMEOUT, READ_TIMEOUT, Api, ApiError, read
from extender.kube.client.kubeconfig import find_access
from extender.kube.objects.kinds import POD
from extender.kube.objects.pods import Pod
from extender.scheduling.reasons import Standing
from extender.status.explain.explanation import CONDITION, FORMAT, Explanation, not_waiting, plainly
from policies.core.errors import InputError

EXTENDERS = "app.kubernetes.io/name=snugfit"
PORT = "status"
HOME = "snugfit"  # We look here if the user may not list the pods of every namespace.
FORBIDDEN, NOT_FOUND = 403, 404

_BY_URL = "or forward its status port with kubectl and pass --url"


def context_namespace(kubeconfig: str | None, context: str | None) -> str:
    try:
        return find_access(kubeconfig, context).namespace
    except InputError:
        if kubeconfig or context:
            raise
        return "default"  # With --url, no kubeconfig is needed.


def ask_directly(url: str, namespace: str, name: str) -> Explanation:
    try:
        response = urllib3.request(
            "GET",
            f"{url.rstrip('/')}/explain/{namespace}/{name}",
            timeout=urllib3.Timeout(connect=CONNECT_TIMEOUT, read=READ_TIMEOUT),
            retries=False,
        )
        if response.status != 200:
            raise ApiError(response.status, response.reason or "")
        return _decode(response.data)
    except (urllib3.exceptions.HTTPError, ApiError) as error:
        cause = error.__cause__ or error
        raise InputError(
            f"no extender answers at {url}: {cause}. Give the address of its status port"
        ) from None


class Asker(Api):
    def explain(self, namespace: str, name: str) -> Explanation:
        pod = self._read_pod(namespace, name)
        if answer := not_waiting(pod):
            return answer
        try:
            answer = self._ask(pod)
        except InputError:
            if pod.scheduler != "default-scheduler":  # That one needs no extender to be found.
                raise
        if answer is None:
            scheduler = f"Its schedulerName is {pod.scheduler}, which no snugfit extender serves."
            answer = plainly(pod.title, Standing.OTHER_SCHEDULER, {"Scheduler": [scheduler]})
        elif answer.state == Standing.STANDBY:
            answer.details = {"Extender": ["No replica that answers holds the Lease."]}
        elif answer.state == Standing.UNKNOWN:
            answer.details = {"Why": ["The extender has yet to hear of it. Ask again."]}
        if pod.scheduler_said:  # The extender's copy may be older.
            answer.details.pop(CONDITION, None)
            answer.details[CONDITION] = [pod.scheduler_said]
        return answer

    def _read_pod(self, namespace: str, name: str) -> Pod:
        try:
            body = read(self._core.read_namespaced_pod, name, namespace)
        except ApiError as error:
            if error.status == NOT_FOUND:
                raise InputError(
                    f"there is no pod {name} in the namespace {namespace}; name another with -n"
                ) from None
            raise InputError(
                f"cannot read the pod from {self.host}: {error}. Check the kubeconfig"
            ) from None
        if (pod := POD.decode(body)[0]) is None:
            raise InputError(f"{self.host} did not answer with a pod that snugfit can read")
        return pod

    def _ask(self, pod: Pod) -> Explanation | None:
        """Return the leader's answer, else a standby's, or None if no extender serves the pod."""
        standby, failures, extenders = None, [], self._extenders()
        proxy = self._core.connect_get_namespaced_pod_proxy_with_path
        for namespace, name, port in extenders:
            try:
                answer = _decode(read(proxy, f"{name}:{port}", namespace, f"explain/{pod.title}"))
            except ApiError as error:
                failures.append(f"{namespace}/{name} ({error})")
                continue
            if answer.scheduler == pod.scheduler:
                if answer.leading:
                    return answer
                standby = answer
        if failures:  # One of them may be the leader.
            raise InputError(
                f"cannot ask the extender {', '.join(failures)}. "
                f"It takes a running extender and `get` on pods/proxy; {_BY_URL}"
            )
        if not extenders:
            raise InputError(
                f"{pod.title} waits for the scheduler {pod.scheduler}, and no running pod has the "
                f"label {EXTENDERS} and a port named {PORT}. Start snugfit, or pass --url"
            )
        return standby

    def _extenders(self) -> list[tuple[str, str, int]]:
        """Return the namespace, name and status port of each running extender."""
        running = {"label_selector": EXTENDERS, "field_selector": "status.phase=Running"}
        try:
            try:
                body = read(self.pods, **running)
            except ApiError as error:
                if error.status != FORBIDDEN:
                    raise
                body = read(self._core.list_namespaced_pod, HOME, **running)
        except ApiError as error:
            raise InputError(
                f"cannot look for the extender: {error}. Get that permission, {_BY_URL}"
            ) from None
        pods: list[dict[str, Any]] = msgspec.json.decode(body)["items"] or []
        return [
            (pod["metadata"]["namespace"], pod["metadata"]["name"], port["containerPort"])
            for pod in pods
            for container in (*pod["spec"]["containers"], *pod["spec"].get("initContainers", ()))
            for port in container.get("ports", ())
            if port.get("name") == PORT
        ]


def _decode(body: bytes) -> Explanation:
    try:
        answer = msgspec.json.decode(body, type=Explanation)
    except (msgspec.DecodeError, UnicodeDecodeError):
        raise ApiError(0, "what came is not an explanation") from None
    if answer.format != FORMAT:
        raise ApiError(0, f"it answers in format {answer.format}, so upgrade this command")
    return answer
