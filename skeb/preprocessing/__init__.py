"""The means of groups, from their raw rows: as a table, or as the codes of categories."""

from skeb.preprocessing._encoder import ShrinkageEncoder
from skeb.preprocessing._groups import shrink_groups

__all__ = ["ShrinkageEncoder", "shrink_groups"]
