"""`snugfit demo` sends one workload through the simulator and through the webhook."""

from pathlib import Path

import click

from policies.core.options import Options
from snugfit_common.flags import DEFAULT_POLICY
from snugfit_common.registry import built_in_names

SIMULATED_PODS = 4000
REPLAYED_PODS = 300  # The webhook is asked about every held pod at every departure.


@click.command()
@click.option(
    "--report",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE.html",
    default="snugfit-demo.html",
    show_default=True,
    help="Where to write the page with charts.",
)
def demo(report: Path) -> None:
    """Compare the policies on made-up CI builds. It needs no cluster."""
    from extender.scheduling.settings import Settings
    from simulator.compare import Origin, compare
    from simulator.engine import simulate
    from simulator.report.page import write_report
    from simulator.table import BASELINE, KUBE_DEFAULT, STOCK
    from simulator.verdict.judge import judge
    from simulator.verdict.output import format_all
    from snugfit.demo.replay import replay
    from snugfit.demo.workload import ci_pool, describe
    from snugfit_common.writing import check_outputs

    check_outputs({"--report": report}, [])
    workload = ci_pool(SIMULATED_PODS)
    click.echo(describe(workload))
    click.echo("least-allocated is kube-scheduler's default, and most-allocated its packing.")
    click.echo(f"{DEFAULT_POLICY} is snugfit's default. The other rows are there to compare.\n")
    policies = [KUBE_DEFAULT, BASELINE, *(name for name in built_in_names() if name not in STOCK)]
    comparison = compare(workload, policies, Options())
    origin = Origin("the demo's made-up builds", is_made_up=True)
    verdict = judge(comparison, origin)
    click.echo(format_all(comparison, verdict))
    write_report(report, comparison, origin, verdict)

    click.echo(f"\nAs a check, the real webhook schedules {REPLAYED_PODS} pods on a fake cluster:")
    first, differing = ci_pool(REPLAYED_PODS), []
    for policy in policies:
        live, offline = replay(first, Settings(policy)), simulate(first, policy)
        pairs = zip(live.starts, live.nodes, offline.starts, offline.nodes, strict=True)
        same = sum(pair[:2] == pair[2:] for pair in pairs)
        click.echo(f"  {policy:<16} {same} of {REPLAYED_PODS} start where and when simulated")
        if same < REPLAYED_PODS:
            differing.append(policy)
    if differing:
        raise click.ClickException(f"the two paths differed under {', '.join(differing)}")
    click.echo(f"The webhook and the simulator agreed on every pod.\n\nCharts: {report}")
