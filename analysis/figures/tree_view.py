"""The search tree of one run, at a size that does not grow with the tree."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bnb_ray.analysis.figures.charts import GREY, Axis, Chart, Panel, Series
from bnb_ray.analysis.runs import Run
from bnb_ray.analysis.tables import Table
from bnb_ray.analysis.text import MISSING, cells, counted, label

FATE_COLOURS = {
    "branched": "#c9d1da",
    "solved": "#4cb99a",
    "enumerated": "#6db6e8",
    "pruned": "#f0a44b",
    "infeasible": "#e57368",
    "parked": "#b79ad6",
    "open": "#efe28a",
}
MOST_REASONS = 15
# A bound on more objectives than this would make the note too tall to read.
MOST_BOUNDS = 5


def tree_chart(run: Run, nodes: pd.DataFrame, most: int) -> Chart:
    """An icicle chart: each node is a block above its children, as wide as the tips below it.

    The `most` widest nodes are drawn. Under each, the tips of the other nodes are joined into one
    block for each fate. So the widths of the fates are exact for any tree.
    """
    tree = _measured(nodes)
    # A parent is at least as wide as its child and less deep, so it is never left out before it.
    widest = tree.sort_values(["tips", "depth"], ascending=[False, True], kind="stable").index
    tree["drawn"] = tree.index.isin(widest[:most])
    drawn = tree[tree["drawn"]]
    texts = {name: cells(drawn[name]) for name in drawn.columns if name.startswith("bound.")}
    blocks = [_node_block(run, node) for node in drawn.assign(**texts).to_dict("records")]
    blocks += _joined_blocks(tree)
    laid = pd.DataFrame(blocks).sort_values("depth", kind="stable")
    free, starts = {-1: 0}, []
    for row, above, width in zip(laid["row"], laid["above"], laid["width"], strict=True):
        starts.append(free[above])
        free[above] += width
        free[row] = starts[-1]
    laid["start"] = starts
    series = [
        Series(
            "blocks",
            own["start"],
            own["depth"],
            FATE_COLOURS.get(str(fate), GREY),
            str(fate),
            widths=own["width"],
            labels=list(own["label"]),
            notes=list(own["note"]),
        )
        for fate, own in laid.groupby("fate", sort=False)
    ]
    levels = int(laid["depth"].max()) + 1
    depths = {float(depth): str(depth) for depth in range(0, levels, 1 + levels // 25)}
    across = Axis(ticks={}, limits=(0, free[-1]))
    panel = Panel(across, Axis("Depth", ticks=depths, limits=(levels - 0.5, -0.5)), series)
    caption = (
        f"{counted(len(tree), 'node')}. Each lies under its parent, is as wide as the number of "
        "tips of the tree below it, and is coloured by its fate."
    )
    if len(tree) > most:
        caption += f" Beyond the {most:,} widest, tips with the same fate are joined."
    return Chart("tree", "Tree", caption, [panel], height=min(640, 60 + 36 * levels))


def fates_table(nodes: pd.DataFrame) -> Table:
    """The nodes and their own evaluations by fate and reason, the most common first."""
    by_reason = nodes.fillna({"reason": ""}).groupby(["fate", "reason"], as_index=False)
    totals = by_reason.agg(nodes=("node", "size"), evaluations=("evaluations", "sum"))
    totals = totals.sort_values("nodes", ascending=False, kind="stable")
    rare = totals[MOST_REASONS:].groupby("fate", as_index=False)[["nodes", "evaluations"]].sum()
    listed = [*totals[:MOST_REASONS].to_dict("records"), *rare.to_dict("records")]
    rows = [
        [
            row["fate"],
            row.get("reason", "other reasons"),
            f"{row['nodes']:,}",
            f"{row['evaluations']:,}",
        ]
        for row in listed
    ]
    note = "Bounds are estimates from a heuristic search, so pruning can lose a true point."
    header = ["Fate", "Why", "Nodes", "Their evaluations"]
    notes = [note] if (nodes["fate"] == "pruned").any() else []
    return Table("What became of the nodes", header, rows, notes, text_columns=2)


def _measured(nodes: pd.DataFrame) -> pd.DataFrame:
    """The nodes with their own and their parents' rows, and their subtrees' totals."""
    tree = nodes.sort_values(["depth", "node"], ignore_index=True).fillna(
        {"reason": "", "branch": ""}
    )
    above = pd.Index(tree["node"]).get_indexer(pd.Index(tree["parent"]))
    is_tip = ~np.isin(tree.index, above)
    sums = np.column_stack([is_tip, np.ones(len(tree)), tree["evaluations"]]).astype(np.int64)
    for rows in reversed(_levels(tree)[1:]):
        np.add.at(sums, above[rows], sums[rows])
    tips, size, spent = sums.T
    return tree.assign(
        row=tree.index, above=above, is_tip=is_tip, tips=tips, size=size, spent=spent
    )


def _levels(tree: pd.DataFrame) -> list[Any]:
    return np.split(np.arange(len(tree)), np.flatnonzero(np.diff(tree["depth"])) + 1)


def _node_block(run: Run, node: Mapping[Hashable, Any]) -> dict[str, Any]:
    branch = label(node["branch"] or "root")
    lines = [
        f"Node {node['node']}: {branch}",
        f"{node['fate']}: {node['reason']}" if node["reason"] else node["fate"],
        counted(node["evaluations"], "evaluation"),
    ]
    if node["size"] > 1:
        lines[-1] += f"; {node['spent']:,} with the {counted(node['size'] - 1, 'node')} below"
    for name in run.objectives[:MOST_BOUNDS]:
        if (bound := node.get(f"bound.{name}", MISSING)) != MISSING:
            lines.append(f"best {label(name)}: {bound}")
    place = {key: node[key] for key in ("row", "above", "depth", "fate")}
    return {**place, "width": node["tips"], "label": branch, "note": "\n".join(lines)}


def _joined_blocks(tree: pd.DataFrame) -> list[dict[str, Any]]:
    drawn, above = tree["drawn"].to_numpy(), tree["above"].to_numpy()
    holder = np.arange(len(tree))
    for rows in _levels(tree)[1:]:
        holder[rows] = np.where(drawn[rows], rows, holder[above[rows]])
    hidden = tree.assign(holder=holder)[tree["is_tip"] & ~drawn]
    reasons = hidden.value_counts(["holder", "fate", "reason"]).reset_index()
    joined = reasons.groupby(["holder", "fate"], as_index=False).agg(
        width=("count", "sum"), reason=("reason", "first"), agreeing=("count", "first")
    )
    return [
        {
            "row": len(tree),
            "above": block["holder"],
            "depth": tree["depth"].iloc[block["holder"]] + 1,
            "fate": block["fate"],
            "width": block["width"],
            "label": f"{block['width']:,} {block['fate']}",
            "note": f"{counted(block['width'], 'tip')} at this depth or deeper: {block['fate']}"
            + (f"\n{block['agreeing']:,}: {block['reason']}" if block["reason"] else ""),
        }
        for block in joined.to_dict("records")
    ]
