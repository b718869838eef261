"""The commands that talk to a cluster log one JSON object a line."""

import json
import logging
import sys
from datetime import UTC, datetime

from snugfit_common.wording import LINE_LENGTH, excerpt

log = logging.getLogger("snugfit")


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "event": record.getMessage()}
        for key, value in getattr(record, "fields", {}).items():
            if value != "":
                line[key] = excerpt(value, LINE_LENGTH) if isinstance(value, str) else value
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)


def log_to_stderr(level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_JsonLines())
    logging.basicConfig(handlers=[handler], level=logging.WARNING)
    # waitress warns of a "queue" at any second request.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    log.setLevel(level.upper())
