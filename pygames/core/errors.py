"""The errors and the warning that the package raises."""


class ModelError(ValueError):
    """A model, a parameter or an option cannot be used as given."""


class DataError(ValueError):
    """A panel or a file cannot be used as given."""


class ConvergenceError(RuntimeError):
    """A solver stopped without reaching a solution."""


class ConvergenceWarning(UserWarning):
    """An estimator or some replications failed, or a result is in doubt. Its notes say why."""
