"""These are the flags of `record` that say what to read from a Prometheus, and how.

Those that choose what is read may be repeated, and recording.json keeps them.
"""

import os
import re
import time
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import click

from policies.core.amounts import SECOND
from policies.core.errors import InputError
from snugfit_common.duration import parse_duration
from snugfit_common.flags import Command, parse_list
from snugfit_common.units import DAY

if TYPE_CHECKING:
    from extender.recording.prometheus.reader import Request

LONGEST_WINDOW = 400  # This is in days.
LONGEST_TOKEN = 16 << 10

_OPTIONS = (
    click.option(
        "--prometheus", metavar="URL", help="Read the past from its kube-state-metrics instead."
    ),
    click.option(
        "--since",
        metavar="TIME",
        help="Begin so long ago, or then: 10d, or 2026-03-01T09:00, which is UTC. "
        f"At most {LONGEST_WINDOW} days are read.",
    ),
    click.option("--until", metavar="TIME", help="End so long ago, or then. By default, now."),
    click.option(
        "--match",
        metavar="LABEL=VALUE",
        multiple=True,
        help="Read only the series that match. With =~, several values may be one cluster.",
    ),
    click.option(
        "--taint",
        metavar="KEY=VALUE",
        multiple=True,
        help="Record the nodes with this taint alone.",
    ),
    click.option(
        "--node-name", metavar="PATTERN", multiple=True, help="Or those so named, such as 'gpu-*'."
    ),
    click.option(
        "--priority",
        metavar="CLASS=VALUE",
        multiple=True,
        help="A priority class's value, which Prometheus lacks.",
    ),
    click.option(
        "--scheduler-name",
        metavar="NAME",
        multiple=True,
        help="A schedulerName under which snugfit ran, if that is not found. If the exporter "
        "lacks kube_pod_scheduler, all pods then count as snugfit's.",
    ),
    click.option(
        "--token-file",
        metavar="FILE",
        help="Send Prometheus this token. By default, that in SNUGFIT_PROMETHEUS_TOKEN. "
        "With https://USER@HOST, it is that user's password.",
    ),
    click.option(
        "--ca-file", metavar="FILE", help="Trust Prometheus if this CA has signed for it."
    ),
    click.option(
        "--tenant", metavar="NAME", help="The tenant of a Mimir or Cortex, for X-Scope-OrgID."
    ),
)


def prometheus_flags(command: Command) -> Command:
    """Add the flags to a click command, which receives the fields of `PrometheusFlags`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@dataclass(frozen=True)
class PrometheusFlags:
    prometheus: str | None
    since: str | None
    until: str | None
    match: tuple[str, ...]
    taint: tuple[str, ...]
    node_name: tuple[str, ...]
    priority: tuple[str, ...]
    scheduler_name: tuple[str, ...]
    token_file: str | None
    ca_file: str | None
    tenant: str | None

    def request(self) -> "Request | None":
        """Check the flags, and return what they ask for, if it is a Prometheus at all."""
        if self.prometheus is None:
            if given := [each.name for each in fields(self) if getattr(self, each.name)]:
                raise InputError(f"--{given[0].replace('_', '-')} goes with --prometheus URL")
            return None
        from extender.recording.prometheus.client import Prometheus
        from extender.recording.prometheus.matchers import parse_matchers
        from extender.recording.prometheus.pool_choice import PoolChoice
        from extender.recording.prometheus.reader import Request

        if self.tenant and not _is_one_word(self.tenant):
            raise InputError("--tenant: a tenant's name is one word, in ASCII")
        return Request(
            Prometheus(self.prometheus, self._token(), self.ca_file, self.tenant),
            *self._window(),
            matchers=[matcher for text in self.match for matcher in parse_matchers(text)],
            pool=PoolChoice(parse_list(self.taint), parse_list(self.node_name)),
            priorities=dict(map(_parse_priority, parse_list(self.priority))),
            our_names=parse_list(self.scheduler_name),
        )

    def _window(self) -> tuple[int, int]:
        if self.since is None:
            raise InputError("--prometheus needs --since, such as --since 10d")
        now = int(time.time()) + 1
        start = _parse_moment("--since", self.since, now)
        end = now if self.until is None else min(now, _parse_moment("--until", self.until, now))
        if start >= end:
            raise InputError(f"--since must be before {'now' if end == now else '--until'}")
        if (end - start) * SECOND > LONGEST_WINDOW * DAY:
            raise InputError(f"--since: a recording from Prometheus may have {LONGEST_WINDOW} days")
        return start, end

    def _token(self) -> str:
        """Return the token. No message quotes it, nor the file's name, which may be the token."""
        from extender.recording.prometheus.client import TOKEN_VARIABLE

        source, token = TOKEN_VARIABLE, os.environ.get(TOKEN_VARIABLE, "")
        if self.token_file is not None:
            source = "--token-file"
            try:
                with open(self.token_file, encoding="utf-8-sig", errors="replace") as file:
                    token = file.read(LONGEST_TOKEN + 1)
            except OSError as error:
                raise InputError(f"--token-file: cannot read the file: {error.strerror}") from None
        token = token.strip().removeprefix("Bearer ")
        if (token or self.token_file) and not (_is_one_word(token) and len(token) < LONGEST_TOKEN):
            raise InputError(f"{source} must hold a token and nothing else, on one line")
        return token


def _is_one_word(text: str) -> bool:
    return bool(re.fullmatch("[!-~]+", text))


def _parse_moment(flag: str, text: str, now: int) -> int:
    with suppress(InputError):
        return max(0, now - parse_duration(text) // SECOND)
    try:
        moment = datetime.fromisoformat(text)
        return max(0, int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()))
    except (ValueError, OverflowError):
        raise InputError(
            f"{flag}: {text[:40]!r} is not a time; write how long ago, like 10d or 36h, "
            "or when, like 2026-03-01 or 2026-03-01T09:00Z"
        ) from None


def _parse_priority(text: str) -> tuple[str, int]:
    found = re.fullmatch(r"([^=]+)=(-?[0-9]{1,10})", text)
    if not (found and -(2**31) <= int(found[2]) < 2**31):
        raise InputError(f"--priority: cannot read {text[:60]!r}; write it like urgent=1000")
    return found[1], int(found[2])
