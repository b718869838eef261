"""This is `snugfit` with two more routes: one breaks the policy, and one shows its cache."""

import snugfit
from extender.serve import server
from policies.core.cluster import Cluster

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

    return app


if __name__ == "__main__":
    server.create_app = create_test_app
    snugfit.main()
