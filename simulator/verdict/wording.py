"""Write the sentences of a verdict: what to do, why, and at what cost."""

from simulator.figures import Summary
from simulator.table import BASELINE, KUBE_DEFAULT
from simulator.verdict.choice import NOTICEABLE, TOLERATED, Action, Contest, Gain
from simulator.verdict.evidence import Evidence
from simulator.workload import has_equal_nodes
from snugfit_common.duration import format_time
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.wording import counted, some

MOSTLY_IDLE = 0.5
_DECIDING = {"mean_wait": "the mean wait", "size_weighted_wait": "the size-weighted wait"}
_ALL_WAITS = _DECIDING | {
    "p99_wait": "the 99th percentile",
    "large_p99_wait": "the 99th percentile of large jobs",
    "max_wait": "the longest wait",
}
_STOCK_TITLES = {
    BASELINE: f"{BASELINE} (kube-scheduler's packing)",
    KUBE_DEFAULT: f"{KUBE_DEFAULT} (kube-scheduler's default)",
}


def advice(evidence: Evidence) -> str:
    match evidence.choice.action:
        case Action.INSTALL if evidence.challenger.policy == DEFAULT_POLICY:
            return "Install snugfit"
        case Action.INSTALL:
            return f"Install snugfit with the policy {evidence.challenger.policy}"
        case Action.SWITCH:
            return "Switch kube-scheduler to MostAllocated"
        case Action.ADD_NODES:
            nodes, _, like = evidence.stock_pool
            kind = f" like {some(like[:1])}" if like else ""
            return f"Add {counted(nodes - evidence.nodes, 'node')}{kind}"
        case _ if evidence.choice.contest.gain == Gain.NONE:
            return "Nothing to gain"
        case _:
            return "Nothing to gain that is worth a change"


def reason(evidence: Evidence) -> str:
    choice, new, old = evidence.choice, evidence.challenger, evidence.incumbent
    if not old.max_wait:
        return f"No simulated job had to wait under {_title(old)}."
    gain = _gain(choice.contest)
    if choice.action == Action.ADD_NODES:
        return f"{_shortage(evidence)} {_relief(evidence)} On today's nodes, {gain}"
    sentences = [_capital(gain) if choice.contest.gain == Gain.NONE else gain]
    if old.unstable and not new.unstable:
        sentences.append(f"Under {old.policy} the queue keeps growing.")
    if choice.action == Action.SWITCH and choice.extenders_contest:
        sentences.append(f"With the extender, {_gain(choice.extenders_contest)}")
    return " ".join(sentences)


def _gain(contest: Contest) -> str:
    new, old = contest.challenger, contest.incumbent
    if contest.gain == Gain.NONE:
        return (
            f"no policy tried does better than {_title(old)}, "
            f"under which the mean wait is {format_time(old.mean_wait)}."
        )
    changes = " and ".join(_change(words, figure, new, old) for figure, words in _DECIDING.items())
    size = contest.gain.name.lower()
    growing = " Its queue keeps growing." if new.unstable > old.unstable else ""
    return f"{new.policy} has a {size} gain over {_title(old)}: {changes}.{growing}"


def _shortage(evidence: Evidence) -> str:
    pace, summaries = evidence.pace, evidence.comparison.simulated_summaries
    if pace.keeps_coming and pace.is_beyond_any_scheduler:
        return (
            f"No scheduler could carry these jobs on {counted(evidence.nodes, 'node')}: "
            f"their pace takes at least {pace.fewest_nodes:,}{_in_the_mix(evidence)}."
        )
    if pace.keeps_coming and all(summary.unstable for summary in summaries):
        return (
            "The queue was still growing at the end under every policy tried, although the jobs' "
            "average pace is not beyond what `snugfit bound` allows."
        )
    if (used := evidence.incumbent.utilisation) < MOSTLY_IDLE:
        return f"Jobs wait longer than they run, although on average only {used:.0%} is in use."
    return "Jobs wait longer than they run."


def _in_the_mix(evidence: Evidence) -> str:
    return "" if has_equal_nodes(evidence.comparison.workload) else " in the present mix"


def _relief(evidence: Evidence) -> str:
    nodes, new, like = evidence.stock_pool
    old = evidence.comparison.summaries[new.policy]
    pool = f"On {nodes:,} nodes"
    if like:
        added = nodes - evidence.nodes
        pool = f"Jobs wait for one kind of node, and with {added:,} more of that kind"
    return f"{pool}, {_change('the mean wait', 'mean_wait', new, old)} under {new.policy}."


def cost(evidence: Evidence) -> str:
    match evidence.choice.action:
        case Action.INSTALL:
            return f"A second scheduler to run. {_who_pays(evidence)}"
        case Action.SWITCH:
            return (
                "A change to kube-scheduler's configuration, and no extender. Nodes run fuller, so "
                f"one that fails takes more pods with it. {_who_pays(evidence)}"
            )
        case Action.ADD_NODES:
            return _cost_of_nodes(evidence)
        case Action.NOTHING:
            return "None: leave kube-scheduler as it is."


def _cost_of_nodes(evidence: Evidence) -> str:
    nodes, summary, like = evidence.stock_pool
    more = f"{nodes / evidence.nodes - 1:,.0%} more nodes{'' if like else _in_the_mix(evidence)}"
    if summary.policy == BASELINE:
        cost = f"{more}, and a switch of kube-scheduler to MostAllocated, which needs no extender."
    else:
        cost = f"{more}, and nothing to install."
    if any(job.allowed_nodes for job in evidence.comparison.workload.jobs):
        cost += " Jobs that are limited to some nodes must be let onto the new ones like them."
    return cost


def _who_pays(evidence: Evidence) -> str:
    new, old, changes = evidence.challenger, evidence.incumbent, evidence.changes
    if not (share := changes.share_paying()):
        return "No job waits longer."
    paying = f"{share:.0%} of the jobs wait" if share >= 0.01 else "Under 1% of the jobs wait"
    sentences = [f"{paying} longer."]
    if templates := changes.by_template().paying:
        worst = templates[0]
        sentences.append(
            f"The template {some([worst.template])} pays most: its mean wait goes from "
            f"{format_time(worst.before)} to {format_time(worst.after)}."
        )
    for figure, words in _ALL_WAITS.items():
        if getattr(new, figure) > (1 + TOLERATED) * getattr(old, figure):
            sentences.append(f"{_capital(_change(words, figure, new, old))}.")
    return " ".join(sentences)


def fewer_nodes(evidence: Evidence) -> str:
    theirs, ours = evidence.stock_pool, evidence.smallest_pool
    waits = f"the waits that {theirs.summary.policy} has on {counted(theirs.nodes, 'node')}"
    if ours is None or ours.nodes == theirs.nodes:
        return f"No smaller pool was found that keeps {waits}."
    saved = counted(theirs.nodes - ours.nodes, "fewer node")
    if ours.summary.policy == theirs.summary.policy:
        waits = "its waits"
    return f"With {saved}, {ours.summary.policy} keeps {waits}."


def _change(words: str, figure: str, new: Summary, old: Summary) -> str:
    before, after = getattr(old, figure), getattr(new, figure)
    if abs(after - before) <= NOTICEABLE * before:
        return f"{words} stays near {format_time(before)}"
    way = "falls" if after < before else "rises"
    return f"{words} {way} from {format_time(before)} to {format_time(after)}"


def _title(stock: Summary) -> str:
    return _STOCK_TITLES[stock.policy]


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
