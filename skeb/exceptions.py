"""The warnings that skeb raises, so that each kind can be filtered."""

__all__ = ["DataWarning", "FallbackWarning"]


class FallbackWarning(UserWarning):
    """The data cannot support the model that was asked for, so a simpler one was fitted.

    See Also
    --------
    DataWarning : Says that the data need a look.

    Examples
    --------
    >>> import warnings
    >>> from skeb.exceptions import FallbackWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", FallbackWarning)
    """


class DataWarning(UserWarning):
    """Something in the data needs a look before the result is trusted.

    See Also
    --------
    FallbackWarning : Says that a simpler model was fitted.

    Examples
    --------
    >>> import warnings
    >>> from skeb.exceptions import DataWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", DataWarning)
    """
