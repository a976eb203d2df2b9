"""The errors that a user's input can cause."""


class R2MixedError(Exception):
    """A mistake in the input, with a message that names its cause."""


class DataError(R2MixedError):
    """A file or column that cannot be read or used."""


class FormulaError(R2MixedError):
    """A formula that cannot be understood."""


class ModelError(R2MixedError):
    """A model that cannot be fitted, or a request that does not suit it."""


class LimitError(R2MixedError):
    """A request past one of the sizes in `r2mixed.limits`."""


class ForeignError(LimitError):
    """A request that the estimates of a model cannot meet, where only another package fits it."""

    @property
    def clause(self) -> str:
        """The message as part of a sentence."""
        text = str(self).rstrip(".")
        return text[:1].lower() + text[1:]


class DependencyError(R2MixedError):
    """An optional package or program that is needed and absent."""
