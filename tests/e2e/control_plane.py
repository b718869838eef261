"""This runs a real etcd and kube-apiserver. No kubelet runs, so tests add nodes and end pods."""

import json
import re
import secrets
import subprocess
from contextlib import contextmanager

import urllib3

from tests.e2e.build import binaries
from tests.e2e.processes import START_UP, Process, eventually, free_port

PODS = "/api/v1/namespaces/default/pods"
NODES = "/api/v1/nodes"
NAMESPACED = {
    "ControllerRevision", "CronJob", "Deployment", "Job", "LeaderWorkerSet", "LocalQueue",
    "PersistentVolumeClaim", "Pod", "PodDisruptionBudget", "PodGroup", "ReplicaSet",
    "ResourceClaim", "ResourceClaimTemplate", "ResourceQuota", "Service", "StatefulSet", "Workload",
}  # fmt: skip


def collection_of(version, kind):
    """Return the path under which objects of a kind are made."""
    api = "/api/v1" if version == "v1" else f"/apis/{version}"
    namespace = "/namespaces/default" if kind in NAMESPACED else ""
    plural = re.sub("y$", "ie", re.sub("s$", "se", kind.lower())) + "s"
    return f"{api}{namespace}/{plural}"


def kubeconfig(cluster, token):
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    }
    return json.dumps(config)


class ControlPlane:
    def __init__(self, folder, *apiserver_flags, mounts_accounts=False):
        self.folder, self.binary = folder, binaries() / "controlplane"
        self.token, port = secrets.token_hex(16), free_port()
        self.url = f"https://127.0.0.1:{port}"
        self.certificate = folder / "certs" / "apiserver.crt"
        (folder / "tokens.csv").write_text(f"{self.token},admin,admin,system:masters\n")
        key = folder / "certs" / "apiserver.key"  # The server makes it; it signs tokens too.
        store, peer = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        self.etcd = self.run(
            "etcd",
            *(f"--data-dir={folder}/etcd", "--unsafe-no-fsync", "--log-level=warn"),
            *(f"--listen-client-urls={store}", f"--advertise-client-urls={store}"),
            *(f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}"),
            f"--initial-cluster=default={peer}",
        )
        self.apiserver = self.run(
            "kube-apiserver",
            *(f"--etcd-servers={store}", f"--secure-port={port}", f"--cert-dir={folder}/certs"),
            *("--bind-address=127.0.0.1", "--advertise-address=127.0.0.1"),
            *("--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.96.0.0/24"),
            *("--authorization-mode=RBAC", f"--token-auth-file={folder}/tokens.csv"),
            "--service-account-issuer=https://kubernetes.default.svc",
            *(f"--service-account-key-file={key}", f"--service-account-signing-key-file={key}"),
            "--disable-admission-plugins=TaintNodesByCondition",
            *([] if mounts_accounts else ["--disable-admission-plugins=ServiceAccount"]),
            *apiserver_flags,
        )
        self.http = urllib3.PoolManager(maxsize=16, ca_certs=self.certificate, retries=False)
        self.kubeconfig = self.write_kubeconfig("admin", self.token)

    def run(self, program, *flags):
        return Process(self.folder / f"{program}.log", [self.binary, program, *flags])

    def wait_until_ready(self):
        def ready():
            self.apiserver.check()
            try:
                paths = "/readyz", "/api/v1/namespaces/default"
                return all(self.send("GET", path).status == 200 for path in paths)
            except (urllib3.exceptions.HTTPError, OSError):
                return False

        eventually(ready, "the API server", START_UP, pause=0.2)

    def stop(self):
        self.apiserver.stop()
        self.etcd.stop()

    def write_kubeconfig(self, name, token, server=None):
        cluster = {"server": server or self.url, "certificate-authority": str(self.certificate)}
        path = self.folder / f"{name}.kubeconfig"
        path.write_text(kubeconfig(cluster, token))
        return path

    def kubectl(self, *arguments, stdin=None):
        command = [self.binary, "kubectl", f"--kubeconfig={self.kubeconfig}"]
        command += [f"--cache-dir={self.folder}/kubectl", *arguments]
        result = subprocess.run(command, input=stdin, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result.stdout

    @contextmanager
    def with_resource_types(self, *folders):
        """Serve the custom resources whose definitions are in these folders, for a while."""
        files = [f"--filename={folder}" for folder in folders]
        self.kubectl("create", *files)
        try:
            self.kubectl("wait", "--for=condition=Established", f"--timeout={START_UP}s", *files)
            yield
        finally:
            self.kubectl("delete", *files)

    def send(self, method, path, body=None, **options):
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": kind}
        body = None if body is None else json.dumps(body)
        return self.http.request(method, self.url + path, body=body, headers=headers, **options)

    def call(self, method, path, body=None):
        response = self.send(method, path, body)
        assert response.status < 300, response.data
        return response.json()


@contextmanager
def running_plane(folder, *apiserver_flags, **options):
    plane = ControlPlane(folder, *apiserver_flags, **options)
    try:
        plane.wait_until_ready()
        urgent = {"metadata": {"name": "urgent"}, "value": 1000}
        plane.call("POST", "/apis/scheduling.k8s.io/v1/priorityclasses", urgent)
        yield plane
    finally:
        plane.stop()
