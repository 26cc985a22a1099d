"""The table and the figure of speed.py."""

import pandas as pd
from matplotlib.figure import Figure

from icnpmle.data._display import COLORS


def markdown(results: pd.DataFrame) -> str:
    """A row for each contender on each case, with its time as a multiple of ours."""
    results = results.reindex(columns=results.columns.union(["note", "solver_seconds", "seconds"]))
    lines = [
        "| fit | design | rows | program | seconds | over ours | peak MB | the fit's MB | log-likelihood |"
    ]
    lines.append("|---|---|--:|---|--:|--:|--:|--:|--:|")
    for (estimator, design, rows), case in results.groupby(["estimator", "design", "rows"], sort=False):
        ours = case["seconds"].iloc[0]
        for row in case.fillna({"note": ""}).itertuples():
            mine = row.who == "icnpmle"
            cells = [estimator.replace("_", " "), design.replace("_", " "), f"{rows:,}"] if mine else [""] * 3
            if pd.isna(row.seconds):
                cells += [row.who, row.note, "", "", "", ""]
            else:
                solver = "" if pd.isna(row.solver_seconds) else f" (solver {row.solver_seconds:.2g})"
                loglik = f"{row.loglik:.4f}" if pd.notna(row.loglik) else ""
                cells += [row.who, f"{row.seconds:.3g}{solver}", "" if mine else f"{row.seconds / ours:,.1f}"]
                cells += [f"{row.peak_mb:,.0f}", f"{row.fit_mb:,.0f}", f"{loglik} {row.note}".strip()]
            lines.append("| " + " | ".join(cells) + " |")
    return "\n".join(lines)


def draw(results: pd.DataFrame) -> Figure:
    """The NPMLE's seconds against rows, on log scales, with a panel for each design."""
    one_size = results["design"].isin(["tied", "right_truncated", "doubly_truncated"])
    results = results[(results["estimator"] == "npmle") & ~one_size].dropna(subset="seconds")
    designs, colors = (
        results.groupby("design", sort=False),
        dict(zip(results["who"].unique(), COLORS, strict=False)),
    )
    figure, lines = Figure(figsize=(10, 3.2), layout="constrained"), {}
    axes = figure.subplots(1, len(designs), sharey=True, squeeze=False)[0]
    for ax, (design, table) in zip(axes, designs, strict=True):
        for who, rows in table.sort_values("rows").groupby("who"):
            (lines[who],) = ax.loglog(rows["rows"], rows["seconds"], "o-", ms=4, color=colors[who])
        ax.set(title=design.replace("_", " "), xlabel="rows")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set(ylabel="seconds")
    figure.legend(lines.values(), lines.keys(), loc="outside right center")
    return figure
