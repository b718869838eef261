"""This installs a released version, with its own chart and code, and follows the manual from it."""

import re
import sys

from tests.e2e.build import binaries
from tests.e2e.chart import NAMESPACE, ROOT, Release, Replica
from tests.e2e.processes import START_UP, eventually, output_of
from tests.manual import commands

COMMITS = {"0.1.0": "ffa8d30", "0.2.0": "3973a3f"}
RUN_FROM = "import sys; sys.path.insert(0, sys.argv.pop(1)); import snugfit; snugfit.main()"
DEPLOYMENT = f"/apis/apps/v1/namespaces/{NAMESPACE}/deployments/snugfit"


class OldRelease(Release):
    """A container runs the released code while its image has that tag, and else this checkout's."""

    def __init__(self, live, version):
        super().__init__(live)
        self.version, self._source = version, live.folder / version
        self.chart = self._source / "deploy/helm/snugfit"
        self._source.mkdir()
        archive = ROOT / "tests/released" / COMMITS[version] / "source.tar.xz"
        output_of("tar", "-xf", archive, cwd=self._source)
        (live.folder / "deploy").symlink_to(ROOT / "deploy")

    def run_snugfit(self, host, spec, container, arguments):
        if not container["image"].endswith(f":{self.version}"):
            return super().run_snugfit(host, spec, container, arguments)
        command = sys.executable, "-I", "-c", RUN_FROM, self._source, *arguments
        return self.run(host, spec, container["name"], command)

    def replace(self, replica, host):
        """Replace a replica as the Deployment would: the old one goes once the new one is ready."""
        successor = Replica(self, host).wait_until_ready()
        assert set(replica.terminate()) == {0}
        successor.wait_until_leading(self.live)
        return successor

    def follow(self, words):
        """Run the manual's command that has these words, and return what it prints."""
        return output_of(*self._command_with(words), cwd=ROOT)

    def roll_out(self, words, replica, host):
        """Run such a command of Helm, and play the rollout that it awaits."""
        before = self._generation()
        helm = self.live.run(f"helm-{host}", *self._command_with(words))
        eventually(lambda: helm.check() and self._generation() > before, "Helm", START_UP)
        successor = self.replace(replica, host)
        self._report_the_rollout_complete()
        assert helm.popen.wait(START_UP) == 0, helm.log.read_text()
        return successor

    def _command_with(self, words):
        """Return that command with our names in it. It runs in a folder that has today's chart."""
        (line,) = (each for each in commands("docs/upgrading.md", "cluster") if words in each)
        line = line.replace("-n snugfit", f"-n {NAMESPACE}").replace("REGISTRY", "localhost")
        line = re.sub(r"^helm (\w+) snugfit", rf"{binaries()}/helm \1 trial", line)
        line = re.sub("^kubectl", f"{self.plane.binary} kubectl --cache-dir=cache", line)
        place = f"--chdir={self.live.folder}", f"KUBECONFIG={self.plane.kubeconfig}"
        return "env", *place, "sh", "-c", f"exec {line}"

    def _generation(self):
        return self.plane.call("GET", DEPLOYMENT)["metadata"]["generation"]

    def _report_the_rollout_complete(self):
        counts = "replicas", "updatedReplicas", "readyReplicas", "availableReplicas"
        status = dict.fromkeys(counts, 1) | {"observedGeneration": self._generation()}
        status["conditions"] = [
            {"type": "Available", "status": "True"},
            {"type": "Progressing", "status": "True", "reason": "NewReplicaSetAvailable"},
        ]
        self.plane.call("PATCH", f"{DEPLOYMENT}/status", {"status": status})
