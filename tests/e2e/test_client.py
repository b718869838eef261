"""The API client and the watch work on a real API server."""

from threading import Event

import pytest

from extender.kube.client import api as client
from extender.kube.client.api import Api, ApiError, Stream, newest_version, pages
from extender.kube.client.watch import Watch
from extender.kube.objects.kinds import LEASE


def test_any_collection_is_listed_and_watched_by_its_path(plane):
    api = Api(str(plane.kubeconfig))
    classes = api.lister("/apis/scheduling.k8s.io/v1/priorityclasses")
    (page,) = pages(classes)
    stream = Stream(classes, page.metadata.resource_version)
    plane.kubectl("create", "priorityclass", "watched")
    plane.kubectl("delete", "priorityclass", "watched")

    assert any(b'"urgent"' in bytes(item) for item in page.items)
    assert any(b'"watched"' in line for lines in stream for line in lines)
    with pytest.raises(ApiError, match=r"^404"):
        next(pages(api.lister("/apis/example.com/v1/things")))


def test_the_client_creates_an_event(plane):
    api = Api(str(plane.kubeconfig))
    about = {"kind": "Pod", "namespace": "default", "name": "p"}
    api.create_event("default", {"metadata": {"name": "p.1"}, "involvedObject": about, "count": 1})

    assert plane.call("GET", "/api/v1/namespaces/default/events/p.1")["count"] == 1


def test_a_watch_from_the_future_is_silent_and_a_list_of_one_shows_why(plane, monkeypatch):
    monkeypatch.setattr(client, "WATCH_TIMEOUT", 4)  # A bookmark is due 2 s before the end.
    pods = Api(str(plane.kubeconfig)).pods
    future = int(newest_version(pods)) + 10**6

    assert list(Stream(pods, str(future))) == []
    assert int(newest_version(pods)) < future


def test_a_kind_with_no_objects_is_listed_once_however_many_watches_end(plane, monkeypatch):
    monkeypatch.setattr(client, "WATCH_TIMEOUT", 1)
    lease, lists, watches, stop = Api(str(plane.kubeconfig)).lease("default", "x"), [], [], Event()

    def lister(**options):
        watches.append(options.get("watch"))
        if watches.count(True) == 3:
            stop.set()
        return lease(**options)

    Watch(LEASE, lister, lists.append, lambda _: None).run(stop)

    assert lists == [[]]
