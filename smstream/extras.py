"""Optional dependencies."""

from importlib.util import find_spec

from smstream.errors import SmstreamError

_PACKAGE_OF = {"web": "bokeh", "plot": "matplotlib", "hdf5": "h5py", "dask": "distributed"}


def require_extra(extra: str, purpose: str) -> None:
    """Fail with install advice unless the extra's package is there. It is not imported, so this is quick."""
    package = _PACKAGE_OF[extra]
    if find_spec(package) is None:
        raise SmstreamError(f"{purpose} needs smstream's '{extra}' extra; add it with: pip install {package}")
