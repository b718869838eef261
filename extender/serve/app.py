"""The Flask application serves the read-only routes, with or without the webhook."""

from flask import Flask, Response, jsonify
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from werkzeug.exceptions import HTTPException

from extender.scheduling.extender import Extender
from extender.serve.webhook import webhook_routes
from extender.status.gauges import all_metrics
from extender.status.routes import status_routes

MAX_REQUEST_BYTES = 64 * 2**20  # Names take 100 KB at 5,000 nodes; a sample of whole nodes, 10 MB.


def create_app(extender: Extender, webhook: bool = True) -> Flask:
    app = Flask("snugfit", static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
    app.register_blueprint(status_routes(extender))
    if webhook:
        app.register_blueprint(webhook_routes(extender))

    @app.get("/metrics")
    def metrics() -> Response:
        text = generate_latest(all_metrics(extender))
        return Response(text, content_type=CONTENT_TYPE_PLAIN_0_0_4)

    @app.get("/healthz")
    def healthz() -> Response:
        text, status = ("ok\n", 200) if extender.healthy else ("stuck\n", 503)
        return Response(text, status, mimetype="text/plain")

    @app.get("/readyz")
    def readyz() -> Response:
        if extender.ready:
            return Response("ok\n", mimetype="text/plain")
        return Response(f"{extender.why_open()}\n", 503, mimetype="text/plain")

    @app.errorhandler(HTTPException)
    def explain_error(error: HTTPException) -> tuple[Response, int]:
        return jsonify(Error=error.description), error.code or 500

    return app
