"""The last word on every result."""

from ..errors import GpudiscError


def certify(holds: object, what: str) -> None:
    if not holds:
        raise GpudiscError(f"{what} failed their final check; this is a fault in gpudisc or in the hardware")
