"""Loading pyadi-iio, and turning its failures into ours."""

import sys
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from beamctl.core import BeamctlError, HardwareError, InputError

T = TypeVar("T")
_APT = "run `sudo apt-get install libiio0`"
_INSTALL = dict.fromkeys(("win32", "darwin"), "install libiio 0.26 from Analog Devices' releases")


def load_adi() -> Any:
    """The `adi` module. Without a matching C library its import fails in three different ways."""
    try:
        import adi
    except (ImportError, OSError, AttributeError, TypeError) as error:
        raise HardwareError(
            f"libiio cannot be loaded ({error}); {_INSTALL.get(sys.platform, _APT)}, "
            'and run `pip install "pylibiio<1"`'
        ) from None
    return adi


def versions() -> str:
    """Those of the libraries, in words."""
    adi = load_adi()
    import iio

    return f"libiio {iio.version[0]}.{iio.version[1]} with pyadi-iio {adi.__version__}"


def require_uri(name: str, uri: str) -> str:
    """Refuse a URI that would make libiio search the network."""
    scheme, _, address = uri.partition(":")
    if uri != "local:" and (scheme not in {"ip", "usb", "serial"} or not address.split(":")[0].strip()):
        raise InputError(f"{name} must name the device, as in ip:192.168.2.1, not {uri!r}")
    return uri


def guarded(uri: str, action: Callable[[], T], drop: Callable[[], None]) -> T:
    """Run an action on a connection, and drop the connection if it fails.

    After a time-out every later reply would belong to the request before it.
    """
    try:
        return action()
    except HardwareError:
        drop()
        raise
    except BeamctlError:
        raise
    except Exception as error:  # pyadi-iio raises bare exceptions, with the cause as their context
        cause = error.__context__ or error
        reason = f"it has no attribute {cause}" if isinstance(cause, KeyError) else str(cause)
        # A buffer that a traceback keeps alive would be freed after its context, which crashes.
        traceback.clear_frames(error.__traceback__)
    drop()
    raise HardwareError(f"{uri} failed: {reason}")
