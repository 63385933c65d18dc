"""The errors and warnings that users see. Each message names the culprit and a remedy."""


class FoldwiseError(Exception):
    """The base of every error that foldwise raises on purpose."""


class ModelError(FoldwiseError):
    """A model, a distribution or an argument is not well formed."""


class FileError(FoldwiseError):
    """A file is missing, cannot be understood, or cannot be written."""


class OutcomeError(FoldwiseError):
    """Observed values are malformed or lie outside the support."""


class UnsupportedError(FoldwiseError):
    """The model is well formed, but foldwise has no method that bounds it."""


class LimitError(FoldwiseError):
    """The job is larger than `foldwise.limits` allows."""


class SolverError(FoldwiseError):
    """The solver failed, so there is no bound to report."""


class FoldwiseWarning(UserWarning):
    """Something deserves a look, though the result holds."""
