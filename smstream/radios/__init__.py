"""Live inputs and outputs, one module each, chosen by the scheme of an address."""

from collections.abc import Callable

from smstream.errors import SettingError
from smstream.radios.gnuradio_input import GnuRadioReader
from smstream.radios.gnuradio_output import GnuRadioWriter
from smstream.radios.hpsdr import HpsdrReader
from smstream.radios.kraken.v1 import KrakenReader
from smstream.radios.kraken.v2 import Kraken2Reader
from smstream.radios.settings import RadioSettings
from smstream.radios.soapy.reader import SoapyReader
from smstream.stream.frame import Reader, Writer
from smstream.text import suggestion

_READERS: dict[str, Callable[[str, RadioSettings], Reader]] = {
    "gr+tcp://": GnuRadioReader,
    "hpsdr://": HpsdrReader,
    "kraken://": KrakenReader,
    "kraken2://": Kraken2Reader,
    "soapy://": SoapyReader,
}


def is_radio(address: str) -> bool:
    """True for any scheme, so that a misspelt one is not reported as a missing file."""
    return "://" in address


def open_radio(address: str, settings: RadioSettings) -> Reader:
    """Checks the address and settings at once. The radio itself is reached when frames are asked for."""
    scheme = _scheme(address)
    if scheme not in _READERS:
        raise SettingError(
            f"{address} is no kind of input that smstream reads; {suggestion(scheme, _READERS)}"
        )
    return _READERS[scheme](address.strip(), settings)


def create_radio_output(address: str, stopping: Callable[[], bool] = lambda: False) -> Writer:
    """The writer waits for its peer for as long as ``stopping()`` is false."""
    if _scheme(address) != "gr+tcp://":
        raise SettingError(f"{address} cannot be an output; give a file, or gr+tcp://HOST:PORT")
    return GnuRadioWriter(address.strip(), stopping)


def _scheme(address: str) -> str:
    return address.partition("://")[0].strip().lower() + "://"
