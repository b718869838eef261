"""How the commands reach a real API server."""

import pytest

from extender.kube.client import Api, ApiError, Stream, pages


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


def test_an_event_is_created_and_counted_up(plane):
    api = Api(str(plane.kubeconfig))
    about = {"kind": "Pod", "namespace": "default", "name": "p"}
    api.create_event("default", {"metadata": {"name": "p.1"}, "involvedObject": about, "count": 1})
    api.patch_event("default", "p.1", {"count": 2})

    assert plane.call("GET", "/api/v1/namespaces/default/events/p.1")["count"] == 2
