import numpy as np
import pytest

from bnb_ray.analysis.figures.tree_view import fates_table, tree_chart
from bnb_ray.analysis.runs import find_runs
from tests.analysis.folders import random_tree, write_run


@pytest.mark.parametrize(("size", "most"), [(40, 40), (100_000, 150)])
def test_any_tree_is_drawn_in_few_blocks_with_the_true_share_of_each_fate(tmp_path, size, most):
    nodes = random_tree(size)
    [run], _ = find_runs([write_run(tmp_path / "run", nodes=nodes)])
    [panel] = tree_chart(run, nodes, most).panels
    assert sum(len(series.x) for series in panel.series) <= 4 * most
    tips = [series for series in panel.series if series.name != "branched"]
    counts = nodes["fate"].value_counts().drop("branched").to_dict()
    assert {series.name: sum(series.widths) for series in tips} == counts
    # The tips tile the root's width, with no gap or overlap.
    starts, widths = np.array(sorted(p for s in tips for p in zip(s.x, s.widths, strict=True))).T
    assert starts.tolist() == (np.cumsum(widths) - widths).tolist()
    assert panel.x.limits == (0, sum(counts.values()))
    assert all(f"why {series.name}" in note for series in tips for note in series.notes)
    assert f"{10 * size:,} with the {size - 1:,} nodes below" in panel.series[0].notes[0]


def test_the_table_of_fates_accounts_for_every_node():
    nodes = random_tree(300).assign(reason=lambda tree: (tree["node"] % 20).astype(str))
    rows = fates_table(nodes).rows
    assert len(rows) < 20
    assert sum(int(row[2]) for row in rows) == 300
    assert sum(int(row[3].replace(",", "")) for row in rows) == 3000
