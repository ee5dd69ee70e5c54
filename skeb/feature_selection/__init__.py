"""Screen features, alone or in combination, before a model."""

from skeb.feature_selection._interactions import InteractionScreen
from skeb.feature_selection._select import SelectLocalFdr

__all__ = ["InteractionScreen", "SelectLocalFdr"]
