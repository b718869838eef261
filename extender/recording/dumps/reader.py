"""Build a timeline from saved output of kubectl, in files and folders."""

import os
from collections import defaultdict
from collections.abc import Collection, Sequence
from copy import deepcopy
from functools import partial

from extender.kube.objects.kinds import BATCH_JOB
from extender.kube.objects.pods import Pod
from extender.kube.objects.references import References
from extender.recording.dumps.candidates import files_under, may_be_a_dump, promises_a_dump
from extender.recording.dumps.devices import add_devices
from extender.recording.dumps.dump import Dump
from extender.recording.dumps.file import DumpFile, FailedDumpError, NoDumpError, Referenced
from extender.recording.dumps.moments import moments_in
from extender.recording.dumps.text import ArchiveError
from extender.recording.notes import FileNote, Skipped, about
from extender.recording.seen import DEVICE_KINDS
from extender.recording.timeline import Timeline
from policies.core.errors import InputError
from snugfit_common.wording import notice


def read_dumps(
    paths: Sequence[str], timeline: Timeline, skipped: Skipped, recording: Collection[str] = ()
) -> None:
    """Read dumps into the timeline. `recording` has the real paths that are about to be written."""
    timeline.unseen.append("deleted pods")
    files = _Files(skipped)
    for path in dict.fromkeys(paths):
        if path != "-" and os.path.isdir(path):
            for found in files_under(path, recording, skipped):
                files.read_found(found)
        else:
            files.read_named(path, is_alone=len(paths) == 1)
    of_dra = set(DEVICE_KINDS.values())
    _remember([each for each in files.referenced if each.kind not in of_dra], timeline.references)
    add_devices([each for each in files.referenced if each.kind in of_dra], timeline)
    dumps = moments_in(files.dumps)
    _replay(sorted((dump for dump in dumps if dump.pods), key=lambda dump: dump.time), timeline)
    _add_undated_nodes(dumps, timeline)


class _Files:
    """This reads files. A bad one stops the command if it was named, and is skipped in a folder."""

    def __init__(self, skipped: Skipped) -> None:
        self._skipped = skipped
        self.dumps: dict[str, list[Dump]] = {}
        self.referenced: list[Referenced] = []

    def read_named(self, path: str, is_alone: bool) -> None:
        try:
            if is_alone or path == "-" or not os.path.isfile(path):  # A pipe is read only once.
                self._read(path)
            else:
                self._read_or_skip(path, was_named=True)
        except InputError as error:
            raise InputError(about(path, str(error))) from None

    def read_found(self, path: str) -> None:
        try:
            self._read_or_skip(path, was_named=False)
        except ArchiveError:
            self._skipped.add_file(FileNote.ARCHIVE, path)
        except InputError as error:
            self._skipped.add_damaged(path, str(error))

    def _read_or_skip(self, path: str, was_named: bool) -> None:
        try:
            if may_be_a_dump(path, was_named):
                self._read(path)
                return
        except NoDumpError as error:
            if isinstance(error, FailedDumpError) and promises_a_dump(path):
                raise
        self._skipped.add_file(FileNote.OTHER, path)

    def _read(self, path: str) -> None:
        file = DumpFile(path, self._skipped)
        try:
            self.dumps[path] = file.read()
        except MemoryError:
            raise InputError("it does not fit in memory; dump one namespace to a file") from None
        self.referenced += file.referenced


def _add_undated_nodes(dumps: Sequence[Dump], timeline: Timeline) -> None:
    """Add the nodes that belong to no one moment. They all count, but may have gone since."""
    if undated := [dump.nodes for dump in dumps if dump.nodes and not dump.pods]:
        dated_lives = deepcopy(timeline.node_lives)
        timeline.watch_nodes([(False, node) for each in undated for node in each], timeline.latest)
        if dated_lives.by_name or len(undated) > 1:
            timeline.node_lives = dated_lives
    if timeline.node_lives.by_name or len(undated) < 2:
        for dump in dumps:
            _add_watched_nodes(dump, timeline)
    elif len({frozenset(node.name for node in each) for each in undated}) > 1:
        notice(
            "the lists of nodes differ, but bear no date; to show how a pool grew and shrank, "
            "dump `pods,nodes` into one file each time"
        )


def _add_watched_nodes(dump: Dump, timeline: Timeline) -> None:
    """Give the nodes of a saved watch their lives. It dates no deletion, so only pods can."""
    if not dump.gone:
        return
    lives = timeline.node_lives
    gone = {(node.name, node.created) for node in dump.gone}
    every = {(node.name, node.created): node for node in (*dump.gone, *dump.nodes, *dump.later)}
    for name, _ in every:
        lives.by_name.pop(name, None)
    for key, node in sorted(every.items(), key=lambda item: item[1].created or 0):
        if timeline.is_in_pool(node):
            lives.see(node, 0, timeline.latest)
            if key in gone:
                lives.remove(node.name, 0, timeline.latest)


def _remember(referenced: Sequence[Referenced], references: References) -> None:
    """Keep what pods refer to, but for Jobs to which the cleaning of a dump has given one UID."""
    job_names = defaultdict[str, set[str]](set)
    for kind, name, fact in referenced:
        if kind is BATCH_JOB:
            job_names[fact.key].add(name)
    for kind, _, fact in referenced:
        if kind is not BATCH_JOB or len(job_names[fact.key]) == 1:
            references.remember(kind, [fact])


def _replay(dumps: Sequence[Dump], timeline: Timeline) -> None:
    last_seen = {uid: dump.time for dump in dumps for uid in dump.pods}

    def covers(dump: Dump, pod: Pod) -> bool:
        # A DaemonSet's namespace does not vanish: a dump without it was taken of others.
        is_in_view = pod.namespace in dump.namespaces or (dump.is_whole and not pod.daemon)
        return is_in_view and last_seen[pod.uid] < dump.time

    for dump in dumps:
        timeline.list_pods(list(dump.pods.values()), dump.time, partial(covers, dump))
        if dump.nodes:
            timeline.list_nodes(dump.nodes, dump.time)
    if len(dumps) > 1 and any(life.end_unseen for life in timeline.lives.values()):
        notice(f"read as {len(dumps):,} successive dumps: a pod that a later one lacks has gone")
