"""The baseline for `filter` is Flask under the same server, and passes every offered node."""

import sys
from typing import Any

from flask import Flask, request
from waitress import serve

app = Flask(__name__)


@app.get("/")
def ready() -> str:
    return "ok"


@app.post("/filter")
def pass_all() -> dict[str, Any]:
    return {"NodeNames": request.get_json(force=True)["NodeNames"]}


if __name__ == "__main__":
    serve(app, host="127.0.0.1", port=int(sys.argv[1]))
