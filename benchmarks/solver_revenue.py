"""The spot revenue that the default plan keeps over the paper's remedy, on real price histograms."""

from benchmarks.markdown import print_table
from benchmarks.solver_data import DATA, real_histograms
from repbid.solver import solve


def main(quick: bool = False) -> None:
    if not DATA.is_dir():
        print(f"\nThe comparison with the paper's remedy is skipped: {DATA} is absent.")
        return
    rows = []
    for campaign, book in real_histograms(DATA).items():
        default, remedy = solve(*book), solve(*book, method="scale_targets")
        market = book.landscapes[0] @ book.prices
        spot, remedy_spot = market - default.spend.sum(), market - remedy.spend.sum()
        rows.append(
            [
                campaign,
                "yes" if default.status == "optimal" else "no",
                f"{remedy.multiplier:.3f}",
                f"{spot / market:.1%}",
                f"{remedy_spot / market:.1%}",
                f"{spot / remedy_spot - 1:+.1%}",
                f"{default.total_distance / remedy.total_distance:.2f}",
            ]
        )
    header = (
        "Campaign",
        "Default meets targets",
        "Paper's multiplier",
        "Spot kept, default",
        "Spot kept, paper",
    )
    print_table("Spot revenue", (*header, "Gain", "Distance, default / paper"), rows)


if __name__ == "__main__":
    main()
