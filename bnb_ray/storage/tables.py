"""Designs and nodes as Arrow tables in the user's terms, and design tables as DataFrames."""

import ast
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bnb_ray.arrays import Floats, Ints
from bnb_ray.problem.encoding.axes import Column, Options
from bnb_ray.problem.encoding.encoding import Encoding
from bnb_ray.problem.encoding.space import ABSENT, VIOLATION, is_void
from bnb_ray.problem.evaluation.batches import Evaluated, Failure
from bnb_ray.problem.statement import FOLDER, ID, KNOWN
from bnb_ray.problem.texts import option_texts
from bnb_ray.search.tree.nodes import FATES, Nodes


def design_table(encoding: Encoding, rows: Floats, violations: bool = False) -> Any:
    """A table of evaluated rows. Absent outputs are null, as are all those of a void row."""
    columns = design_arrays(encoding, encoding.space.X(rows)) | output_arrays(encoding, rows)
    if violations:
        columns["_violation"] = pa.array(rows[:, VIOLATION], mask=is_void(rows))
    return pa.table(columns)


def output_arrays(encoding: Encoding, rows: Floats) -> dict[str, Any]:
    """The columns of the named outputs, null where a row has no value."""
    columns = {}
    for name, cells in encoding.output_columns(rows).items():
        sizes = np.abs(cells)
        lacking = ~(sizes < np.inf) | (sizes == ABSENT)
        columns[name] = pa.array(cells, mask=lacking if lacking.any() else None)
    return columns


def recorded_table(encoding: Encoding, batch: Evaluated) -> Any:
    errors: list[str | None] = [None] * len(batch.rows)
    for index, failure in batch.failures.items():
        errors[index] = failure.error
    table = design_table(encoding, batch.rows, violations=True)
    return table.append_column("_error", pa.array(errors, pa.string()))


def evaluated_table(
    encoding: Encoding, batch: Evaluated, known: int, folders: dict[int, str]
) -> Any:
    """`Result.evaluated`, for a `batch` that begins with so many `known` rows."""
    table = recorded_table(encoding, batch)
    if known:
        table = table.append_column(KNOWN, pa.array(np.arange(len(table)) < known))
    table = with_folders(table, batch.numbers, folders)
    return table if ID in table.column_names else table.append_column(ID, [batch.numbers])


def with_folders(table: Any, ids: Ints, folders: dict[int, str]) -> Any:
    """The `table`, whose rows have these `ids`, with their folders if any evaluation has one."""
    if not folders or FOLDER in table.column_names:
        return table
    return table.append_column(FOLDER, pa.array(map(folders.get, ids.tolist()), pa.string()))


def failure_table(encoding: Encoding, failed: Sequence[tuple[Floats, Failure]]) -> Any:
    X = np.array([design for design, _ in failed]).reshape(-1, encoding.space.variables)
    columns = design_arrays(encoding, X)
    for position, name in enumerate(("_error", "_traceback")):
        columns[name] = pa.array([failure[position] for _, failure in failed], pa.string())
    return pa.table(columns)


def node_table(encoding: Encoding, nodes: Nodes) -> Any:
    everyone = np.arange(len(nodes))
    kinds = np.where(everyone == 0, 0, 1 + nodes.are_leaves(everyone))
    columns = {
        "node": everyone,
        "parent": nodes["parent"].copy(),
        "depth": nodes["depth"].astype(np.int64),
        "kind": pa.array(["root", "node", "leaf"]).take(kinds),
        "branch": _branches(encoding, nodes),
    }
    axes = list(encoding.axes.items())
    for position, (name, axis) in enumerate(axes[j] for j in encoding.space.integers):
        for end in ("lower", "upper"):
            x = nodes[end][:, position]
            listed = isinstance(axis, Options)
            columns[f"{end}.{name}"] = x.astype(np.int64) if listed else axis.values(x)
    for name, bounds in zip(
        encoding.problem.objectives, (nodes["bound"] * encoding.signs).T, strict=True
    ):
        columns[f"bound.{name}"] = pa.array(bounds, mask=np.isinf(bounds))
    for name, texts in zip(("fate", "reason"), zip(*FATES, strict=True), strict=True):
        columns[name] = pa.array(texts).take(nodes["state"].copy())
    return pa.table({**columns, "evaluations": nodes["evaluations"].copy()})


def design_frame(table: Any, options: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """A design table as a DataFrame, with `options` in place of the text that stands for them."""
    frame: pd.DataFrame = table.to_pandas()
    for name, cells in zip(table.column_names, table.columns, strict=True):
        if name in options:
            by_text = dict(zip(option_texts(options[name]), options[name], strict=True))
            frame[name] = pd.Series([by_text.get(t, t) for t in cells.to_pylist()], dtype=object)
        elif cells.null_count and pa.types.is_integer(cells.type):
            frame[name] = cells.to_pandas(types_mapper={cells.type: pd.Int64Dtype()}.get)
    return frame


def text_options(encoding: Encoding) -> dict[str, list[Any]]:
    """The options of each choice that tables store as text, by the variable's name."""
    return {k: v.tolist() for k, v in encoding.options.items() if v.dtype == object}


def literal_options(definition: Mapping[str, Any], table: Any) -> dict[str, list[Any]]:
    """The options of each choice that `table` stores as text, as far as they are literals."""

    def literal(text: str) -> Any:
        try:
            return ast.literal_eval(text)
        except (ValueError, SyntaxError):
            return text

    found, texts = {}, {field.name for field in table.schema if pa.types.is_string(field.type)}
    for variable in definition["variables"]:
        if variable["kind"] == "choice" and variable["name"] in texts:
            options = [literal(text) for text in variable["options"]]
            if not all(isinstance(option, str) for option in options):
                found[variable["name"]] = options
    return found


def design_arrays(encoding: Encoding, X: Floats) -> dict[str, Any]:
    """The columns of the designs `X`, null where a variable is inactive."""
    columns: dict[str, Column] = encoding.design_columns(X)
    for position, name in enumerate(encoding.axes):
        if columns[name].dtype == object:
            texts = np.array(option_texts(encoding.options[name].tolist()))
            columns[name] = texts[X[:, position].astype(np.int64)]
    inactive = encoding.inactive(X)
    return {name: pa.array(cells, mask=inactive.get(name)) for name, cells in columns.items()}


def _branches(encoding: Encoding, nodes: Nodes) -> Any:
    """For each node, the range that sets it apart from its parent."""
    if len(nodes) == 1:
        return pa.array([""])
    lower, upper, parents = nodes["lower"][1:], nodes["upper"][1:], nodes["parent"][1:]
    differs = (lower != nodes["lower"][parents]) | (upper != nodes["upper"][parents])
    # Branching on a controlling variable also fixes those that it makes inactive, so the variable
    # that is highest in the hierarchy is named.
    depths = np.zeros(encoding.space.variables)
    for columns, controller, _ in encoding.space.conditions:
        depths[columns] = np.maximum(depths[columns], depths[controller] + 1)
    changed = np.where(differs, depths[encoding.space.integers], np.inf).argmin(axis=1)
    children = np.arange(len(changed))
    ranges = np.array([changed, lower[children, changed], upper[children, changed]], dtype=np.int64)
    numbers: dict[tuple[int, ...], int] = {}
    codes = np.array(
        [numbers.setdefault(each, len(numbers)) for each in zip(*ranges.tolist(), strict=True)]
    )
    names = np.array(list(encoding.axes))[encoding.space.integers].tolist()
    labels = {name: option_texts(values.tolist()) for name, values in encoding.options.items()}
    texts = [""]
    for position, low, high in numbers:
        name = names[position]
        ends = encoding.axes[name].values(np.array([low, high], dtype=float)).tolist()
        ends = [labels[name][low], labels[name][high]] if name in labels else ends
        texts.append(f"{name} = {ends[0]}" if low == high else f"{name} = {ends[0]}..{ends[1]}")
    return pa.array(texts).take(np.concatenate([[0], codes + 1]))
