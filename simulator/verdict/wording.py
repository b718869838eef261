"""Write the sentences of a verdict: what to do, why, and at what cost."""

from collections.abc import Iterator

from simulator.autoscaler import scale_up_after_on
from simulator.figures import Summary
from simulator.table import BASELINE, KUBE_DEFAULT, format_node_hours
from simulator.verdict.changes import Changes
from simulator.verdict.choice import Action
from simulator.verdict.evidence import Evidence
from simulator.verdict.yardstick import BY_RUNS, NOTICEABLE, TOLERATED, Gain
from simulator.workload import has_equal_nodes, has_snugfit
from snugfit_common.duration import format_exactly, format_time
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.wording import counted, some

MOSTLY_IDLE = 0.5
COST_OF_SWITCH = (
    "A change to kube-scheduler's configuration, and no extender. Nodes run fuller, so one that "
    "fails takes more pods with it."
)
_WAITS = {
    "mean_wait": "the mean wait",
    "size_weighted_wait": "the size-weighted wait",
    "p99_wait": "the 99th percentile",
    "large_p99_wait": "the 99th percentile of large jobs",
    "max_wait": "the longest wait",
}
FIGURES = _WAITS | {
    "run_delay": "the mean delay of runs",
    "run_time": "their mean time",
    "p95_run_delay": "the 95th percentile of the delay",
    "max_run_delay": "the longest delay",
    "multi_job_delay": "the mean delay of the runs that have several jobs",
}
_HOW_TO_NAME_RUNS = (
    "Give the pods of each build or workflow one value of `snugfit/run`, or give the jobs file a "
    "column `run`. A job that someone waits for alone gets a value of its own."
)
_STOCK_TITLES = {
    BASELINE: f"{BASELINE} (kube-scheduler's packing)",
    KUBE_DEFAULT: f"{KUBE_DEFAULT} (kube-scheduler's default)",
}


def advice(evidence: Evidence) -> str:
    autoscale = evidence.comparison.workload.autoscale
    match evidence.choice.action:
        case Action.INSTALL:
            policy, is_there = evidence.challenger.policy, has_snugfit(evidence.comparison.workload)
            what = "Move the whole pool to snugfit" if is_there else "Install snugfit"
            what = what if policy == DEFAULT_POLICY else f"{what} with the policy {policy}"
            if not autoscale:
                return what
            wait = scale_up_after_on(autoscale, evidence.comparison.options)
            return f"{what} and set scaleUpAfter to {format_exactly(wait)}"
        case Action.TOO_LITTLE_DATA:
            return "Too little data to tell"
        case Action.SWITCH:
            return "Switch kube-scheduler to MostAllocated"
        case Action.ADD_NODES:
            nodes, _, like, _ = evidence.stock_pool
            kind = f" like {some(like[:1])}" if like else ""
            more = f"{counted(nodes - evidence.nodes, 'node')}{kind}"
            return f"Raise the pool's limit by {more}" if autoscale else f"Add {more}"
        case Action.NAME_RUNS:
            return "The simulation cannot tell: these jobs arrive in bursts, and name no runs"
        case _ if evidence.choice.contest.gain == Gain.NONE:
            return "Nothing to gain"
        case _:
            return "Nothing to gain that is worth a change"


def reason(evidence: Evidence) -> str:
    choice, new, old = evidence.choice, evidence.challenger, evidence.incumbent
    if not old.max_wait:
        return f"No simulated job had to wait under {title(old)}."
    if choice.action == Action.NAME_RUNS:
        return (
            f"{_in_bursts(evidence)}, as the jobs of a build or a workflow do. A build ends with "
            "its last job, so a policy can shorten the mean wait and yet make builds later."
        )
    gain = _gain(evidence)
    if choice.action == Action.ADD_NODES:
        today = "" if evidence.bursts.hide_the_runs else f" On today's nodes, {gain}"
        return f"{_shortage(evidence)} {_relief(evidence)}{today}"
    sentences = [capital(gain) if choice.contest.gain == Gain.NONE else gain]
    if old.unstable and not new.unstable:
        sentences.append(f"Under {old.policy} the queue keeps growing.")
    if choice.action == Action.SWITCH and choice.extenders_contest:
        figure, ours = evidence.interval.figure, choice.extenders_contest.challenger
        sentences.append(
            f"With the extender and {ours.policy}, {change(figure, ours, old)}, so that is not "
            "shown to be worth more than the switch."
        )
    return " ".join(sentences)


def _gain(evidence: Evidence) -> str:
    contest, yardstick = evidence.choice.contest, evidence.yardstick
    new, old, figures = contest.challenger, contest.incumbent, yardstick.measure.deciding
    if contest.gain == Gain.NONE:
        none = (
            f"no policy tried does better than {title(old)}, "
            f"under which {FIGURES[figures[0]]} is {format_time(yardstick.time_lost(old))}."
        )
        if yardstick.goes_by_runs and new.run_delay > (1 + NOTICEABLE) * old.run_delay:
            return f"{none} Runs end later under {new.policy}: {delay_and_time(new, old)}."
        return none
    if yardstick.goes_by_runs:
        others = [change(name, new, old) for name in (*figures[1:], *yardstick.measure.guarded)]
        if yardstick.measure is BY_RUNS and "multi_job_delay" not in yardstick.spoilers(new, old):
            others.pop()  # It would mostly repeat the mean delay.
        changes = f"{delay_and_time(new, old)}. {capital(', and '.join(others))}"
    else:
        changes = " and ".join(change(name, new, old) for name in figures)
    has_gain = f"has a {contest.gain.name.lower()} gain"
    if contest.gain == Gain.CLEAR and evidence.interval.spans_zero:
        has_gain = "seems to gain"
    growing = ""
    if yardstick.falls_behind(new, old):
        growing = " Its queue keeps growing."
    elif new.unstable > old.unstable:
        growing = " Its queue of jobs grows towards the end, but runs do not fall behind."
    return f"{new.policy} {has_gain} over {title(old)}: {changes}.{growing}"


def delay_and_time(new: Summary, old: Summary) -> str:
    """Give the change in run time too, since the delay is only a part of what people wait for."""
    delay, time = (change(name, new, old, in_percent=True) for name in ("run_delay", "run_time"))
    return f"{delay}, and {time}"


def _in_bursts(evidence: Evidence) -> str:
    return f"{_percent(evidence.bursts.share)} of the jobs name no run and arrive in bursts"


def doubt_of_bursts(evidence: Evidence) -> str:
    doubt = "they may end later than these figures suggest"
    if evidence.bursts.hide_the_runs:
        doubt = "the simulation cannot tell which policy ends them sooner"
    return f"{_in_bursts(evidence)}. If those are builds or workflows, {doubt}. {_HOW_TO_NAME_RUNS}"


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
    long = "Jobs wait longer than they run"
    if evidence.yardstick.goes_by_runs:
        long = "The queue more than doubles the time that runs take"
    if (used := evidence.incumbent.utilisation) < MOSTLY_IDLE:
        return f"{long}, although on average only {used:.0%} is in use."
    return f"{long}."


def _in_the_mix(evidence: Evidence) -> str:
    return "" if has_equal_nodes(evidence.comparison.workload) else " in the present mix"


def _relief(evidence: Evidence) -> str:
    nodes, new, like, _ = evidence.stock_pool
    old = evidence.incumbent
    pool = f"On {'up to ' if evidence.comparison.workload.autoscale else ''}{nodes:,} nodes"
    if like:
        added = nodes - evidence.nodes
        pool = f"Jobs wait for one kind of node, and with {added:,} more of that kind"
    by_runs = evidence.yardstick.goes_by_runs
    relief = delay_and_time(new, old) if by_runs else change("mean_wait", new, old)
    if new.policy == old.policy:
        return f"{pool} under {new.policy}, {relief}."
    return f"{pool} under {new.policy}, and against {old.policy} today, {relief}."


def cost(evidence: Evidence) -> str:
    match evidence.choice.action:
        case Action.INSTALL:
            return f"A second scheduler to run. {_who_pays(evidence)}{_node_hours(evidence)}"
        case Action.SWITCH:
            return f"{COST_OF_SWITCH} {_who_pays(evidence)}{_node_hours(evidence)}"
        case Action.ADD_NODES:
            return _cost_of_nodes(evidence)
        case Action.NOTHING:
            return "None: leave kube-scheduler as it is."
        case _:
            return ""


def _node_hours(evidence: Evidence, new: Summary | None = None) -> str:
    """Say what a change does to the bill, which only on a fixed pool goes without saying."""
    if not evidence.comparison.workload.autoscale:
        return ""
    before, after = evidence.incumbent.node_hours, (new or evidence.challenger).node_hours
    return f" The node-hours go from {format_node_hours(before)} to {format_node_hours(after)}."


def _cost_of_nodes(evidence: Evidence) -> str:
    nodes, summary, like, _ = evidence.stock_pool
    more = f"{nodes / evidence.nodes - 1:,.0%} more nodes{'' if like else _in_the_mix(evidence)}"
    if evidence.comparison.workload.autoscale:
        more = f"Up to {more}"
    if summary.policy == BASELINE:
        cost = f"{more}, and a switch of kube-scheduler to MostAllocated, which needs no extender."
    else:
        cost = f"{more}, and nothing to install."
    if any(job.allowed_nodes for job in evidence.comparison.workload.jobs):
        cost += " Jobs that are limited to some nodes must be let onto the new ones like them."
    return cost + _node_hours(evidence, summary)


def _who_pays(evidence: Evidence) -> str:
    new, old, changes = evidence.challenger, evidence.incumbent, evidence.changes
    if not (share := changes.share_paying()):
        return "No job waits longer."
    is_by_runs = evidence.yardstick.measure is BY_RUNS
    paying = f"{_percent(share)} of the jobs wait longer."
    if is_by_runs and _is_snugs_order(evidence):
        paying = f"Jobs with time to spare give way, and {paying.lower()}"
    sentences = [paying]
    if is_by_runs and (quick := changes.quick_payer()):
        where = f" in {some([quick.namespace])}" if quick.namespace else ""
        sentences.append(
            f"A quick job may report later: {some([quick.template])}{where} takes "
            f"{format_time(quick.duration)}, and its mean wait {_goes(quick.before, quick.after)}."
        )
    elif templates := changes.by_template().paying:
        name, goes = some([templates[0].template]), _goes(templates[0].before, templates[0].after)
        sentences.append(f"The template {name} pays most: its mean wait {goes}.")
    if evidence.yardstick.goes_by_runs:
        sentences += _runs_that_pay(changes)
    for figure in ["max_run_delay"] if is_by_runs else _WAITS:
        if getattr(new, figure) > (1 + TOLERATED) * getattr(old, figure):
            sentences.append(f"{capital(change(figure, new, old))}.")
    return " ".join(sentences)


def _runs_that_pay(changes: Changes) -> Iterator[str]:
    sooner, later = changes.shares_of_runs()
    if later:
        yield f"{_percent(later)} of the runs end later, and {_percent(sooner).lower()} sooner."
    for worst in [team for team in changes.teams() if team.runs and team.outcome == "pays"][-1:]:
        goes = _goes(worst.delay_before, worst.delay_after)
        yield f"The mean delay of runs in {some([worst.namespace])} {goes}."


def _is_snugs_order(evidence: Evidence) -> bool:
    return evidence.choice.action == Action.INSTALL and evidence.challenger.policy == DEFAULT_POLICY


def _goes(before: float, after: float) -> str:
    return f"goes from {format_time(before)} to {format_time(after)}"


def remedy(evidence: Evidence) -> str:
    """Say how to mend what the verdict found wrong, if it can be mended."""
    if evidence.choice.action == Action.NAME_RUNS:
        return _HOW_TO_NAME_RUNS
    if evidence.choice.action != Action.INSTALL or evidence.yardstick.measure is not BY_RUNS:
        return ""
    if not evidence.changes.share_paying():
        return ""
    own_run = "a `snugfit/run` of its own, or " if _is_snugs_order(evidence) else ""
    return f"If a lint or the like must stay quick, give its pod {own_run}a higher priority."


def fewer_nodes(evidence: Evidence) -> str:
    if evidence.comparison.workload.autoscale:
        return ""  # Its nodes are paid for by the hour, so a lower limit need save nothing.
    if evidence.choice.action == Action.TOO_LITTLE_DATA:
        return ""
    if evidence.bursts.hide_the_runs:
        return ""  # A smaller pool might keep the waits, and yet make runs later.
    theirs, ours = evidence.stock_pool, evidence.smallest_pool
    what = "delays of runs" if evidence.yardstick.goes_by_runs else "waits"
    kept = f"the {what} that {theirs.summary.policy} has on {counted(theirs.nodes, 'node')}"
    if ours is None or ours.nodes == theirs.nodes:
        return f"No smaller pool was found that keeps {kept}."
    saved = counted(theirs.nodes - ours.nodes, "fewer node")
    if ours.summary.policy == theirs.summary.policy:
        kept = f"its {what}"
    return f"With {saved}, {ours.summary.policy} keeps {kept}."


def change(figure: str, new: Summary, old: Summary, in_percent: bool = False) -> str:
    words, before, after = FIGURES[figure], getattr(old, figure), getattr(new, figure)
    share = f" ({100 * (after / before - 1):+z,.0f}%)" if in_percent and before else ""
    if abs(after - before) <= NOTICEABLE * before:
        return f"{words} stays near {format_time(before)}{share}"
    way = "falls" if after < before else "rises"
    return f"{words} {way} from {format_time(before)} to {format_time(after)}{share}"


def _percent(share: float) -> str:
    return "Under 1%" if 0 < share < 0.01 else f"{share:.0%}"


def title(stock: Summary) -> str:
    return _STOCK_TITLES[stock.policy]


def capital(text: str) -> str:
    return text[0].upper() + text[1:]
