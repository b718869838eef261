"""A refusal is the API server's no to a wake-up, as when an admission policy forbids it."""

from enum import StrEnum
from typing import NamedTuple


class PodPart(StrEnum):
    """A wake-up can write these parts of a pod. The values are metric labels."""

    ANNOTATION = "annotation"
    CONDITION = "condition"
    GATE = "gate"


class Cause(StrEnum):
    """A patch is refused for one of these causes. The values are metric labels."""

    POLICY = "admission_policy"
    WEBHOOK = "admission_webhook"
    SIZE = "annotations_too_large"
    RIGHTS = "no_rights"
    DROPPED = "dropped"  # The patch was taken, but a mutation in admission undid it.
    OTHER = "other"


class WakeRefusal(NamedTuple):
    part: PodPart
    cause: Cause
    said: str  # These are the API server's words, cut and cleaned.
    is_total: bool = False  # No way of waking the pod is left.
