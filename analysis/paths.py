"""How users name a folder or a file."""

from os import PathLike

Folder = str | PathLike[str]
