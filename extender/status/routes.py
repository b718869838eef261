"""These routes serve the status page, its files, and the answers of `snugfit explain`."""

import msgspec
from flask import Blueprint, Response, request

from extender.scheduling.extender import Extender
from extender.status.explain.lookup import explain
from extender.status.explain.overviews import overview
from extender.status.explain.question import NAMED, About, Question
from extender.status.page import render_page

# Users name the pods. Should a name ever get past the escaping, it could neither run nor load.
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)


def status_routes(extender: Extender) -> Blueprint:
    routes = Blueprint("status", __name__, static_folder="static", template_folder="templates")

    @routes.get("/")
    def page() -> str:
        return render_page(extender)

    @routes.get("/explain/<namespace>/<name>")
    def explanation(namespace: str, name: str) -> Response:
        answer = msgspec.json.encode(explain(extender, namespace, name))
        return Response(answer, content_type="application/json")

    @routes.get("/explain/<namespace>")
    def several_pods(namespace: str) -> Response:
        about = next((each for each in NAMED if each in request.args), About.QUEUE)
        question = Question(about, namespace, request.args.get(about, ""))
        answer = msgspec.json.encode(overview(extender, question))
        return Response(answer, content_type="application/json")

    @routes.after_request
    def guard(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = CONTENT_SECURITY_POLICY
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Cache-Control"] = "no-store"
        return response

    return routes
