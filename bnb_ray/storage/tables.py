"""Designs and nodes as Arrow tables in the user's terms, and design tables as DataFrames."""

import ast
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bnb_ray.arrays import Floats
from bnb_ray.problem.encoding import Column, Encoding
from bnb_ray.problem.evaluation import Evaluated, Failure
from bnb_ray.problem.identity import stable_repr
from bnb_ray.problem.space import ABSENT
from bnb_ray.search.nodes import FATES, Nodes


def design_table(encoding: Encoding, rows: Floats, violations: bool = False) -> Any:
    """Evaluated rows; the outputs of a void one are null, as are absent outputs."""
    space, void = encoding.space, rows[:, -1] == np.inf
    columns = _designs(encoding, space.X(rows))
    outputs = encoding.output_columns(rows)
    if violations:
        outputs["_violation"] = rows[:, -1]
    for name, cells in outputs.items():
        columns[name] = pa.array(cells, mask=void | (np.abs(cells) == ABSENT))
    return pa.table(columns)


def recorded_table(encoding: Encoding, batch: Evaluated) -> Any:
    errors: list[str | None] = [None] * len(batch.rows)
    for index, failure in batch.failures.items():
        errors[index] = failure.error
    table = design_table(encoding, batch.rows, violations=True)
    return table.append_column("_error", pa.array(errors, pa.string()))


def recorded_rows(encoding: Encoding, table: Any) -> Evaluated:
    """The batch behind a `recorded_table`."""
    problem, cells = encoding.problem, table.to_pydict()
    for name, options in encoding.options.items():
        stored = option_texts(options.tolist()) if options.dtype == object else options.tolist()
        positions = {value: position for position, value in enumerate(stored)}
        cells[name] = [positions[value] for value in cells[name]]
    names = [*problem.variables, *problem.objectives, *problem.constraints, "_violation"]
    rows = np.array([cells[name] for name in names], dtype=float).T.copy()
    encoding.space.F(rows)[:] *= encoding.signs
    rows = np.where(np.isnan(rows), np.where(np.isnan(rows[:, -1:]), np.inf, ABSENT), rows)
    errors = enumerate(cells["_error"])
    return Evaluated(rows, {index: Failure(error) for index, error in errors if error is not None})


def failure_table(encoding: Encoding, failed: Sequence[tuple[Floats, Failure]]) -> Any:
    X = np.array([design for design, _ in failed]).reshape(-1, encoding.space.variables)
    columns = _designs(encoding, X)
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
    names = list(encoding.problem.variables)
    for position, variable in enumerate(encoding.space.integers):
        for end in ("lower", "upper"):
            columns[f"{end}.{names[variable]}"] = nodes[end][:, position].astype(np.int64)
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
    for name, values in options.items():
        by_text = dict(zip(option_texts(values), values, strict=True))
        frame[name] = pd.Series([by_text.get(text, text) for text in frame[name]], dtype=object)
    return frame


def literal_options(definition: Mapping[str, Any], table: Any) -> dict[str, list[Any]]:
    """The options of each choice that `table` stores as text, as far as they are literals."""

    def literal(text: str) -> Any:
        try:
            return ast.literal_eval(text)
        except (ValueError, SyntaxError):
            return text

    found = {}
    for variable in definition["variables"]:
        if variable["kind"] == "choice" and pa.types.is_string(table[variable["name"]].type):
            options = [literal(text) for text in variable["options"]]
            if not all(isinstance(option, str) for option in options):
                found[variable["name"]] = options
    return found


def option_texts(options: Sequence[Any]) -> list[str]:
    """A distinct text for each option."""
    plain = [option if isinstance(option, str) else stable_repr(option) for option in options]
    if len(set(plain)) == len(plain):
        return plain
    quoted = [stable_repr(option) for option in options]
    if len(set(quoted)) == len(quoted):
        return quoted
    return [f"{text} #{number}" for number, text in enumerate(quoted, 1)]


def _designs(encoding: Encoding, X: Floats) -> dict[str, Any]:
    columns: dict[str, Column] = encoding.design_columns(X)
    for position, name in enumerate(encoding.problem.variables):
        if columns[name].dtype == object:
            texts = np.array(option_texts(encoding.options[name].tolist()))
            columns[name] = texts[X[:, position].astype(np.int64)]
    return {name: pa.array(cells) for name, cells in columns.items()}


def _branches(encoding: Encoding, nodes: Nodes) -> Any:
    """For each node, the range that sets it apart from its parent."""
    if len(nodes) == 1:
        return pa.array([""])
    lower, upper, parents = nodes["lower"][1:], nodes["upper"][1:], nodes["parent"][1:]
    changed = ((lower != nodes["lower"][parents]) | (upper != nodes["upper"][parents])).argmax(1)
    children = np.arange(len(changed))
    ranges = pd.DataFrame(
        {"variable": changed, "low": lower[children, changed], "high": upper[children, changed]}
    ).astype(np.int64)
    codes = ranges.groupby(list(ranges), sort=False).ngroup().to_numpy()
    names = np.array(list(encoding.problem.variables))[encoding.space.integers].tolist()
    labels = {name: option_texts(values.tolist()) for name, values in encoding.options.items()}
    texts = [""]
    for position, low, high in ranges.drop_duplicates().to_numpy().tolist():
        name = names[position]
        ends = (labels[name][low], labels[name][high]) if name in labels else (low, high)
        texts.append(f"{name} = {ends[0]}" if low == high else f"{name} = {ends[0]}..{ends[1]}")
    return pa.array(texts).take(np.concatenate([[0], codes + 1]))
