"""Runs each benchmark that has a target, and prints one table. It takes about 40 minutes.

Names on the command line pick some of them. A row whose peer is not installed has no figure.
"""

import re
import subprocess
import sys
from dataclasses import dataclass

from common import HERE


@dataclass(frozen=True)
class Target:
    title: str
    label: str
    """The start of the line that the script reports."""
    least: float | None = None
    most: float | None = None
    occurrence: int = 0


TARGETS = {
    "lucas_sar": [
        Target("SAR: rate over neighbayes", "sz.sample over neighbayes", least=10),
        Target("SAR: rate over spBreg_lag", "sz.sample over spBreg_lag", least=10),
        Target("SAR: speed of ML over lagsarlm", "sz.estimate over lagsarlm"),
        Target("SAR: GiB", "new process: peak memory", most=1),
    ],
    "instruments": [
        Target(f"GMM, {name}: {title}", f"{name}: {label}", least=2)
        for name in ("sar", "sem", "sac")
        for title, label in [
            ("speed over spreg, from table and graph", "from table and graph"),
            ("the fit alone", "speed over spreg"),
        ]
    ],
    "student_speed": [
        Target("Student SAR: rate over nutpie", "Student SAR: sz.sample over", least=10)
    ],
    "many_groups": [Target("5,000 groups: time of a SAR over gamlss", "SAR over gamlss", most=3)],
    "panels": [
        Target("Panel: rate over neighbayes", "sz.sample over neighbayes", least=20),
        Target("Panel: GiB", "3,000 units: peak memory", most=1),
        Target("Panel: time of ML over a bare profile", "sz.estimate over the bare", most=2),
        Target("Panel: the same, with building the model", "with the model over the bare"),
        Target("Panel: time with two-way effects over one-way", "two-way over one-way", most=2),
    ],
    "probit": [
        Target("Probit: rate over neighbayes's logit", "sz.sample over neighbayes", least=15),
        Target("Probit: rate over nutpie", "sz.sample over nutpie"),
        Target("Probit, 25,000 rows with impacts: GiB", "25,000 rows: peak memory", most=1.5),
    ],
    "kriging": [
        Target(
            "Kriging: speed of the estimate over GPBoost's", "sz.estimate over GPBoost", least=1
        ),
        Target("Kriging, Student errors: seconds", "recipe: seconds for the fit", most=120),
        Target("Kriging, Student errors: GiB", "recipe: peak GiB", most=2),
        Target("Kriging: rate over nutpie with HSGP", "sz.sample over nutpie"),
    ],
    "loo_memory": [Target("Leave-one-out: GiB", "peak memory", most=1)],
    "million_rows": [
        Target(f"A million rows, rho {rho}: {title}", label, most=most, occurrence=position)
        for position, (rho, factorisations) in enumerate([(0.7, 3), (0.95, 8)])
        for title, label, most in [
            ("time in LUs", "in units of the quicker", factorisations),
            ("time over 100,000 rows", "over the cost", 20),
            ("GiB", "peak memory", 2),
        ]
    ],
    "pspline_speed": [
        Target("PS-SAR: REML's time over mgcv's", "ps_sar: REML as a share", most=0.5),
        Target("PS-SEM: REML's time over mgcv's", "ps_sem: REML as a share", most=0.5),
        Target("PS-SAR: rate over nutpie", "ps_sar: sz.sample over", least=20),
        Target("PS-SEM: rate over nutpie", "ps_sem: sz.sample over", least=20),
        Target("P-splines, all sales: GiB", "all 25,357 sales", most=1),
    ],
    "munich": [
        Target("GAMLSS: rate over nutpie, with set-up", "with set-up: sz.sample over"),
        Target("GAMLSS: the same without", "without set-up: sz.sample over", least=50),
        Target("GAMLSS: speed of the estimate over R's", "sz.estimate over gamlss", least=10),
        Target("GAMLSS: time with districts over without", "with districts", most=2),
    ],
    "large_field": [Target("100,000 regions: GiB", "peak memory", most=4, occurrence=1)],
    "disease_maps": [
        Target("BYM2: rate over nutpie", "Germany, BYM2, ratio", least=6),
        Target("Type IV: rate over nutpie", "Glasgow, type IV, ratio"),
        Target("Type IV, 3,000 by 20: GiB", "Type IV, 3,000 by 20, peak", most=4),
    ],
    "scaling_speed model-1": [
        Target("Scaling factors: rate over nutpie", "sz.sample over nutpie", least=10),
        Target("Scaling factors: effective size of 4,000 draws", "least effective", least=1000),
    ],
    "scaling_speed application": [
        Target("Scaling, 100,000 rows: sweep over passes", "over the time in its", most=2),
        Target("Scaling, 100,000 rows: GiB", "peak memory", most=2),
    ],
    "filter_speed": [
        Target("Filter: seconds for 100,000 iterations", "100,000 iterations", most=3.2),
        Target("Filter: rate over the paper's sampler", "default over ADMH-LR: median", least=5),
        Target("Filter: gap between chains", "default: largest gap", most=0.1),
    ],
    "growth": [
        Target("Growth of a call at ten times the size", "Largest growth that no", most=15),
    ],
    "growth lucas": [
        Target("Reduced-form over conditional prediction", "Reduced-form over", most=10),
        Target("Student leave-one-out: seconds", "Leave-one-out, Student", most=30),
    ],
    "filter_all_sales": [Target("Filter, all sales: GiB", "peak memory", most=1.5)],
}


def run(command: str) -> list[tuple[str, float]]:
    """The figures that a script reports. Its whole output goes to the error stream."""
    script, *arguments = command.split()
    line = [sys.executable, str(HERE / f"{script}.py"), *arguments]
    output = subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(f"== {command}\n{output}", file=sys.stderr, flush=True)
    found = re.findall(r"^ *(.*\S) +(-?[\d,.]+) \w*$", output, re.MULTILINE)
    return [(label, float(value.replace(",", ""))) for label, value in found]


def row(target: Target, figures: list[tuple[str, float]]) -> str:
    values = [value for label, value in figures if label.startswith(target.label)]
    if len(values) <= target.occurrence:
        return f"| {target.title} | | | skipped |"
    value, wanted, met = values[target.occurrence], "", ""
    if target.least is not None:
        wanted, met = f"at least {target.least:,}", "yes" if value >= target.least else "**no**"
    elif target.most is not None:
        wanted, met = f"at most {target.most:,}", "yes" if value <= target.most else "**no**"
    decimals = 0 if value >= 100 else 1 if value >= 10 else 2
    return f"| {target.title} | {value:,.{decimals}f} | {wanted} | {met} |"


def main() -> None:
    rows = ["| Figure | Measured | Target | Met |", "|---|---|---|---|"]
    for command, targets in TARGETS.items():
        if not sys.argv[1:] or command.split()[0] in sys.argv[1:]:
            figures = run(command)
            rows += [row(target, figures) for target in targets]
    print("\n".join(rows))


if __name__ == "__main__":
    main()
