"""Print the table of ratios: `python -m benchmarks.report [JOB ...]`."""

import math
import os
import sys
from functools import partial

from . import peers
from .backtests import IN_YARDSTICKS, compare_twelve
from .jobs import HIERARCHICAL, PAPER, load, timed
from .kernels import gigaflops


def report(name):
    job = load(name)
    yardstick, msfe = timed(partial(peers.yardstick, job), budget=12)
    print(f"\n{name}: the yardstick takes {yardstick:.2f} s, for an MSFE of {msfe:.4f}")
    print(f"{'model':20}{'seconds':>9}{'ratio':>8}{'2 threads':>11}{'MSFE':>10}{'relative':>10}")
    times = {}
    for model in [*PAPER, *HIERARCHICAL, "sectors", "auto"]:
        try:
            times[model], test = timed(partial(job.backtest, job.model(model)), budget=8)
        except NotImplementedError as reason:
            print(f"{model:20}  skipped: {reason}")
            continue
        two, _ = timed(partial(job.backtest, job.model(model, n_jobs=2)), budget=6)
        speed = f"{times[model]:9.2f}{times[model] / yardstick:8.3f}{times[model] / two:10.2f}x"
        print(f"{model:20}{speed}{test.msfe:10.4f}{test.relative_msfe:10.4f}", flush=True)
    six = math.fsum(times[model] for model in PAPER)
    print(f"{'the six together':20}{six:9.2f}{six / yardstick:8.3f}")
    if name == "large":
        return
    for label, measure in IN_YARDSTICKS.items():
        try:
            seconds = measure()
        except NotImplementedError as reason:
            print(f"{label:20}  skipped: {reason}")
        else:
            print(f"{label:20}{seconds:9.2f}{seconds / yardstick:8.3f}")
    twelve, _ = timed(partial(compare_twelve, job))
    print(f"{'compare, 12 models':20}{twelve:9.2f}{twelve / yardstick:8.3f}")
    try:
        seconds, msfe = peers.adelie_lag(job)
    except NotImplementedError as reason:
        print(f"{'adelie':20}  skipped: {reason}")
    else:
        print(
            f"adelie's lag: {seconds:.1f} s, {seconds / times['lag']:.1f} × ours; MSFE {msfe:.4f}"
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or (
        ["medium", "large"] if "VARXL_DATA" in os.environ else ["simulated"]
    ):
        report(name)
    print(
        "\nThe splitting's kernel runs at {:.1f} GFLOP/s, and a square dgemm at {:.1f}".format(
            *gigaflops()
        )
    )
