"""A variable whose values are the rows of a table."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Catalogue:
    """One row of a table."""

    label: str
    columns: dict[str, NDArray[Any]]

    def __init__(self, source: Any, *, label: str | None = None) -> None:
        import pandas as pd

        table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
        self.columns = {str(name): np.asarray(table[name]) for name in table.columns}
        self.label = label or next(iter(self.columns))

    def __len__(self) -> int:
        return len(self.columns[self.label])
