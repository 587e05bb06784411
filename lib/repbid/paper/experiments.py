"""The paper's two experiments (section 4): how closely random bids deliver on log-normal auctions."""

import csv
from dataclasses import dataclass
from pathlib import Path

from repbid.errors import InputError
from repbid.paper import figures
from repbid.paper.trials import AUCTIONS, TRIALS, Setting, cheapest_experiment, spend_experiment

#: The error that the paper reports.
CLAIM = 0.01


@dataclass(frozen=True)
class Reproduction:
    """Every setting of both experiments, and the files that were written. It prints as a summary."""

    cheapest: list[Setting]
    spend: list[Setting]
    files: list[Path]

    def __str__(self) -> str:
        lines = [
            f"{TRIALS} trials of {AUCTIONS:,} auctions for each setting. The paper claims errors of about 1%."
        ]
        for title, settings in (("Least spend", self.cheapest), ("Target spend", self.spend)):
            run = [setting for setting in settings if setting.feasible]
            lines += ["", f"{title}: {len(run)} settings run, {len(settings) - len(run)} infeasible"]
            for name, errors in (
                ("Delivery", [setting.delivery_error for setting in run]),
                ("Mean price", [setting.price_error for setting in run]),
            ):
                trials = [abs(error) for setting in errors for error in setting]
                means = [abs(setting.mean()) for setting in errors]
                lines.append(
                    f"  {name}: {_within(trials):.0%} of trials within 1% (worst {max(trials):.1%}); "
                    f"{_within(means):.0%} of settings on average (worst {max(means):.2%})"
                )
        return "\n".join([*lines, "", *(f"Wrote {path}" for path in self.files)])


def reproduce(output: Path, *, seed: int = 0) -> Reproduction:
    """Run both experiments, and write their table and the figures into the folder ``output``."""
    output = Path(output)
    files = [output / name for name in ("experiments.csv", "experiments.png", "allocations.png")]
    cheapest, spend = cheapest_experiment(seed), spend_experiment(seed)
    try:
        output.mkdir(parents=True, exist_ok=True)
        _write_table(files[0], {"least_spend": cheapest, "target_spend": spend})
        figures.experiments(cheapest, spend).savefig(files[1])
        figures.allocations().savefig(files[2])
    except OSError as error:
        raise InputError(f"{output}: cannot write here ({error.strerror}). Choose another folder.") from error
    return Reproduction(cheapest, spend, files)


def _within(errors: list[float]) -> float:
    return sum(error <= CLAIM for error in errors) / len(errors)


def _write_table(path: Path, experiments: dict[str, list[Setting]]) -> None:
    """One row for each trial, and one for each infeasible setting. Prices are fractions of the mean price."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(
            ["experiment", "sigma", "share", "target", "least_target", "feasible", "trial", "won", "paid"]
        )
        for name, settings in experiments.items():
            for each in settings:
                feasible = str(each.feasible).lower()
                start = [name, each.sigma, each.share, each.target, each.least_target, feasible]
                for trial, outcome in enumerate(zip(each.won, each.paid, strict=True), 1):
                    writer.writerow([*start, trial, *outcome])
                if not each.feasible:
                    writer.writerow([*start, "", "", ""])
