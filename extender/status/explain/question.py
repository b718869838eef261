"""A question is what the user has asked `explain` about, in words that kubectl would take."""

import re
from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple

from policies.core.errors import InputError
from snugfit_common.wording import some

LONGEST_NAME = 1024  # A run's name comes from a mark, so nearly any text will do.
FORMS = "write NAME, NAMESPACE/NAME, pod/NAME, job/NAME or run/NAME"

_NAME = r"[a-z0-9](?:[a-z0-9.-]{0,251}[a-z0-9])?"


class About(StrEnum):
    """A question is about one of these."""

    POD = "pod"
    JOB = "job"
    RUN = "run"
    WORKFLOW = "workflow"
    JOB_OR_RUN = "name"
    QUEUE = "queue"


NAMED = About.JOB, About.RUN, About.WORKFLOW, About.JOB_OR_RUN  # The route has these parameters.

_TYPES = {
    About.POD: r"po|pods?",
    About.JOB: r"jobs?(\.v1)?(\.batch)?",
    About.RUN: r"runs?",
    About.WORKFLOW: r"wf|workflows?(\.argoproj\.io)?",
}


class Question(NamedTuple):
    about: About
    namespace: str  # If this is empty, the kubeconfig's context has it.
    name: str = ""

    @property
    def may_name_a_job(self) -> bool:
        return self.about in (About.JOB, About.JOB_OR_RUN) and bool(re.fullmatch(_NAME, self.name))


def questions(words: Sequence[str], namespace: str) -> list[Question]:
    """Return what the words may mean. The first meaning that names something counts."""
    if namespace and not re.fullmatch(_NAME, namespace):
        raise InputError(f"-n {namespace!r} is not the name of a namespace, such as default")
    if not words:
        return [Question(About.QUEUE, namespace)]
    if len(words) == 2:
        if about := _type_called(words[0]):
            return [_checked(Question(about, namespace, words[1]))]
        raise InputError(f"{some(words[:1])} is not pod, job, run or workflow; ask about one name")
    first, slash, name = words[0].partition("/")
    if not slash:
        return _of_any_type(namespace, first)
    is_like_a_pod = re.fullmatch(f"{_NAME}/{_NAME}", words[0])
    if about := _type_called(first):
        typed = _checked(Question(about, namespace, name))
        # A namespace may well be called `jobs` or `workflows`.
        if is_like_a_pod and first not in ("pod", "pods") and namespace in ("", first):
            return [Question(About.POD, first, name), typed]
        return [typed]
    if not is_like_a_pod:
        raise InputError(f"{some(words)} is not a pod's name; {FORMS}")
    if namespace and first != namespace:
        raise InputError(f"{words[0]} is not in the namespace {namespace}; leave out -n")
    return _of_any_type(first, name)


def _type_called(word: str) -> About | None:
    return next((each for each in _TYPES if re.fullmatch(_TYPES[each], word.lower())), None)


def _of_any_type(namespace: str, name: str) -> list[Question]:
    pod = [Question(About.POD, namespace, name)] if re.fullmatch(_NAME, name) else []
    return [*pod, _checked(Question(About.JOB_OR_RUN, namespace, name))]


def _checked(question: Question) -> Question:
    about, name = question.about, question.name
    if about in (About.RUN, About.JOB_OR_RUN):
        is_a_name = 0 < len(name) <= LONGEST_NAME and name.isprintable()
    else:
        is_a_name = bool(re.fullmatch(_NAME, name))
    if not is_a_name:
        whose = About.POD if about is About.JOB_OR_RUN else about
        raise InputError(f"{some([name])} is not a {whose}'s name; {FORMS}")
    return question
