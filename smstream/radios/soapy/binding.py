"""Finds SoapySDR's Python binding."""

import sys
from importlib import import_module
from typing import Any

from smstream.errors import InputError

RX = 1
"""SOAPY_SDR_RX."""

_VERSION = "python{}.{}".format(*sys.version_info)
_SYSTEM_FOLDERS = (
    f"/usr/local/lib/{_VERSION}/dist-packages",
    f"/usr/local/lib/{_VERSION}/site-packages",
    "/usr/lib/python3/dist-packages",
    f"/usr/lib64/{_VERSION}/site-packages",
    f"/usr/lib/{_VERSION}/site-packages",
)


def load_binding() -> Any:
    """The binding is not on PyPI, so a virtual environment borrows the system's for this one import."""
    own_path = list(sys.path)
    sys.path.extend(_SYSTEM_FOLDERS)
    try:
        return import_module("SoapySDR")
    except ImportError as error:
        if error.name == "SoapySDR":
            advice = "install it and a driver, as in: apt install python3-soapysdr soapysdr-module-uhd"
            raise InputError(f"soapy:// needs SoapySDR's Python binding; {advice}") from None
        advice = "install smstream with the Python that it was built for, usually /usr/bin/python3"
        raise InputError(f"SoapySDR's binding does not load in {_VERSION} ({error}); {advice}") from None
    finally:
        sys.path[:] = own_path
