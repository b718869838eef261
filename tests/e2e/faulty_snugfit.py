"""This is `snugfit` with more routes, which break the policy, show its cache and finish runs."""

from unittest.mock import patch

import snugfit
from extender.serve import server
from policies.core.cluster import Cluster
from policies.core.runs import runs

place, create_app = Cluster.place, server.create_app


def place_and_raise(*arguments):
    Cluster.place = place
    place(*arguments)
    raise RuntimeError("injected")


def create_test_app(extender):
    app = create_app(extender)

    @app.get("/test/raise-in-the-next-placement")
    def raise_next():
        Cluster.place = place_and_raise
        return "armed"

    @app.get("/test/view")
    def view():
        with extender.reading() as cache:
            return {
                "free": {name: node.free[0] for name, node in cache.pool.cluster.nodes.items()},
                "bound": {uid: pod.node for uid, pod in cache.pool.bound.items()},
                "waiting": sorted(cache.pending),
            }

    @app.get("/test/finish-idle-runs")
    def finish_idle_runs():
        """Spare a test the minutes for which a run may get another step. Name the active runs."""
        with extender.reading() as cache, patch.object(runs, "LINGER", 0):
            cache.pool.cluster.runs.finish_idle()
            return sorted(cache.pool.cluster.runs.active)

    return app


if __name__ == "__main__":
    server.create_app = create_test_app
    snugfit.main()
