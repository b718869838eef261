"""A name may be a pod's, a Job's or a run's. This asks until it has found out which."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol

from extender.scheduling.reasons import Standing
from extender.status.explain.explanation import Explanation
from extender.status.explain.overview import Overview, Progress
from extender.status.explain.question import About, Question
from policies.core.errors import InputError
from snugfit_common.wording import printable

# An extender may give these answers about a pod that does not exist.
_NOT_OF_THE_POD = Standing.UNKNOWN, Standing.UNSYNCED, Standing.STANDBY, Standing.STOPPING


class Asker(Protocol):
    """An asker reaches the extender in one way."""

    @property
    def namespace(self) -> str: ...

    def about_pod(self, namespace: str, name: str) -> Explanation | None:
        """Return None if there is surely no such pod."""

    def overview(self, question: Question) -> Overview: ...


def first_answer(asker: Asker, meanings: Sequence[Question]) -> Explanation | Overview:
    """Answer the first meaning of the user's words that names something."""
    *guesses, last = (
        each._replace(namespace=each.namespace or asker.namespace) for each in meanings
    )
    if last.about is About.JOB_OR_RUN and guesses:
        return _pod_or_else(asker, last)
    for guess in guesses:
        with suppress(InputError):
            answer = asker.about_pod(guess.namespace, guess.name)
            if answer and answer.state not in _NOT_OF_THE_POD:
                return answer
    if last.about is not About.POD:
        return _checked(asker.overview(last), last)
    if answer := asker.about_pod(last.namespace, last.name):
        return answer
    raise InputError(f"{_no_pod(last)}; name another with -n")


def _pod_or_else(asker: Asker, question: Question) -> Explanation | Overview:
    """Answer about the pod of this name, or else about a Job or a run."""
    answer = asker.about_pod(question.namespace, question.name)
    if answer and answer.state != Standing.UNKNOWN:
        return answer
    try:
        overview = asker.overview(question)
    except InputError as error:
        if answer:
            return answer
        raise InputError(
            f"{_no_pod(question)}; name another with -n. If it is a Job or a run: {error}"
        ) from None
    if answer and overview.state == Progress.UNKNOWN:
        return answer
    return _checked(overview, question)


def _checked(overview: Overview, question: Question) -> Overview:
    """Refuse a name that stands for nothing, or for several things."""
    if overview.state == Progress.UNKNOWN and question.about is About.JOB_OR_RUN:
        raise InputError(
            f"{_no_pod(question)}, and snugfit knows no such Job or run. "
            "Name another namespace with -n, or leave out the name to list the queue"
        )
    if overview.state in (Progress.UNKNOWN, Progress.AMBIGUOUS):
        said = [f"{overview.subject}: {overview.reason}", *overview.details.get("Why", ())]
        raise InputError(printable(". ".join(said)))
    return overview


def _no_pod(question: Question) -> str:
    return f"there is no pod {question.name} in the namespace {question.namespace}"
