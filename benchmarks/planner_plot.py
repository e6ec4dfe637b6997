"""Draws docs/images/planner-times.png from the results that `benchmarks.planner` saved."""

import json

from matplotlib.figure import Figure

from benchmarks.planner import RESULTS

LABELS = {
    "paper": "the paper's recipe",
    "published": "published, range 20 and 25",
    "large": "large",
    "tsplib": "TSPLIB",
}


def main() -> None:
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="robots and targets", ylabel="seconds")
    for number, (suite, label) in enumerate(LABELS.items()):
        results = json.loads((RESULTS / f"{suite}.json").read_text())
        if suite == "paper":
            # Shifted a little, so that the two sets do not hide each other.
            peer = [(result["stops"] * 1.04, result["peer_seconds"]) for result in results]
            axes.scatter(*zip(*peer, strict=True), s=14, color="0.55", marker="x", label="the same, peer on CPLEX")
        colours = [f"C{number}" if result["proven"] else "white" for result in results]
        points = [(result["stops"], result["seconds"]) for result in results]
        axes.scatter(*zip(*points, strict=True), s=20, c=colours, edgecolors=f"C{number}", alpha=0.75, label=label)
    axes.set_xticks([15, 30, 60, 130, 280, 1000], labels=["15", "30", "60", "130", "280", "1000"])
    axes.set_title("Time to a proof (filled), or to the time limit (hollow)")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize=9)
    figure.savefig("docs/images/planner-times.png", dpi=110)


if __name__ == "__main__":
    main()
