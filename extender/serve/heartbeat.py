"""The gatekeeper asks `GET /heartbeat`. Unlike `/readyz`, it fails as soon as the lock is stuck."""

from flask import Blueprint, Response

from extender.scheduling.extender import Extender
from policies.core.amounts import SECOND

MISSED_AFTER = 5 * SECOND


class Heartbeat:
    def __init__(self, extender: Extender) -> None:
        self._extender = extender
        self._good_until = 0

    def beat(self) -> None:
        """Call it after each tick, which takes the lock."""
        self._good_until = self._extender.clock() + MISSED_AFTER

    def routes(self) -> Blueprint:
        routes = Blueprint("heartbeat", __name__)

        @routes.get("/heartbeat")
        def heartbeat() -> Response:
            works = self._extender.ready and self._extender.clock() < self._good_until
            text, status = ("ok\n", 200) if works else ("not deciding\n", 503)
            return Response(text, status, mimetype="text/plain")

        return routes
