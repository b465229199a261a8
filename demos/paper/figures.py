"""Draw the study's numbers. A method keeps its colour throughout."""

import numpy as np
from matplotlib.figure import Figure

COLOURS = {"mc": "#0072b2", "qmc": "#d55e00", "mlmc": "#009e73", "mlqmc": "#cc79a7"}
MARKERS = {"mc": "o", "qmc": "s", "mlmc": "^", "mlqmc": "D"}


def discretisation(numbers):
    figure, axes = _panels(1, 2, "Discretisation error")
    for panel, (scheme, table) in zip(axes, numbers.items(), strict=True):
        for (name, rows), style in zip(table["errors"].items(), ("ko-", "ks--", "k^:"), strict=True):
            size, error = np.transpose(rows)
            label = name if name == "Q/Z" else f"{name}, relative"
            panel.errorbar(
                table["h"], size, error, fmt=style, mfc="k" if name == "Q/Z" else "w", capsize=2, label=label
            )
        _slope(panel, table["h"], 12 * table["errors"]["Q/Z"][0][0], 1, "slope 1")
        panel.set_xticks(table["h"], [f"1/{round(1 / h)}" for h in table["h"]])
        panel.set_xticks([], minor=True)
        panel.set_ylim(1e-5, 2)
        _finish(panel, f"{scheme} scheme", "mesh width h", "|value at h - value at 2h|, ± standard error")
    return figure


def sampling(numbers):
    figure, axes = _panels(1, 3, f"Sampling error at h = 1/16, over {numbers['runs']} runs")
    styles = {
        "independent": ("Q/Z, independent", "s--"),
        "Q": ("Q, relative", "v:"),
        "Z": ("Z, relative", "x:"),
        "shared": ("Q/Z, shared", "o-"),
    }
    for panel, (method, errors) in zip(axes, numbers["errors"].items(), strict=True):
        for name, (label, style) in styles.items():
            panel.plot(numbers["N"], errors[name], style, color=COLOURS[method], markersize=4, label=label)
        for power, name in ((-0.5, "$N^{-1/2}$"), (-1, "$N^{-1}$")):
            _slope(panel, numbers["N"], 0.08, power, name)
        _finish(panel, method.upper(), "N, in solves at h = 1/16", "root mean square error")
    return figure


def cost(numbers):
    figure, axes = _panels(
        2, 2, "Cost to reach a root mean square error ε (hollow: lattice error extrapolated)"
    )
    cases = [(scheme, sharing) for scheme in numbers for sharing in ("shared", "independent")]
    for panel, (scheme, sharing) in zip(axes, cases, strict=True):
        epsilon = np.array(numbers[scheme]["epsilon"])
        for method, row in numbers[scheme][sharing].items():
            costs, hollow = np.array(row["cost"]), np.array(row["extrapolated"])
            _curve(panel, epsilon, costs, method)
            panel.plot(epsilon[hollow], costs[hollow], MARKERS[method], color=COLOURS[method], mfc="w")
        for power in (-2, -3, -4):
            _slope(
                panel, epsilon, numbers[scheme][sharing]["qmc"]["cost"][0] / 150, power, f"$ε^{{{power}}}$"
            )
        panel.set_xticks(epsilon, [f"{value:.2g}" for value in epsilon])
        _finish(panel, f"{scheme} scheme, {sharing} samples", "ε", "cost, as the sum of $h^{-2}$ over solves")
    return figure


def data(numbers):
    figure, axes = _panels(1, 2, f"Sampling error of Q/Z at h = 1/16, N = {numbers['N']}, shared samples")
    labels = {
        "noise_variance": ("m = 9", "noise variance", -0.25),
        "observations": ("noise variance 0.09", "number of observations m", 0.25),
    }
    for panel, (key, (title, label, power)) in zip(axes, labels.items(), strict=True):
        for method, errors in numbers[key]["errors"].items():
            _curve(panel, numbers[key]["x"], errors, method)
        _slope(panel, numbers[key]["x"], numbers[key]["errors"]["qmc"][0] / 2.5, power, f"slope {power}")
        _finish(panel, title, label, "root mean square error")
    return figure


def _panels(rows, columns, title):
    figure = Figure(figsize=(4.3 * columns + 0.5, 3.9 * rows + 0.3), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(rows, columns, sharey="row", subplot_kw={"xscale": "log", "yscale": "log"})
    return figure, axes.ravel()


def _curve(panel, x, y, method):
    panel.plot(x, y, f"{MARKERS[method]}-", color=COLOURS[method], label=method.upper())


def _slope(panel, x, first, power, label):
    ends = np.array([x[0], x[-1]])
    heights = first * (ends / x[0]) ** power
    panel.plot(ends, heights, color="grey", linewidth=0.8)
    panel.annotate(
        label,
        (ends[1], heights[1]),
        color="dimgrey",
        ha="center",
        va="top",
        xytext=(0, -2),
        textcoords="offset points",
    )
    panel.margins(0.15, 0.1)


def _finish(panel, title, x_label, y_label):
    panel.set(title=title, xlabel=x_label, ylabel=y_label)
    panel.tick_params(which="minor", labelbottom=False, labelleft=False)
    panel.grid(alpha=0.25)
    panel.legend(fontsize="small")
