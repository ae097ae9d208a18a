"""The exceptions that gpudisc raises."""


class GpudiscError(Exception):
    """Base class of every error that gpudisc raises."""


class InputError(GpudiscError, ValueError):
    """A matrix, file or option cannot be used. The message names the cause and the place."""


class BackendError(GpudiscError, RuntimeError):
    """A backend cannot run here. The message says what to do."""
