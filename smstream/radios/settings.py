"""The settings of a radio, and the options that its address can carry."""

from dataclasses import dataclass
from typing import TypeVar
from urllib.parse import parse_qsl, urlsplit

from smstream.errors import SettingError
from smstream.settings import Settings, setting
from smstream.stream.signal_settings import SignalSettings

Options = TypeVar("Options", bound=Settings)


@dataclass(frozen=True, kw_only=True)
class RadioSettings(SignalSettings):
    title = "Radio"

    gain: float | None = setting(None, "Gain of every channel. From -31 to 0 for hpsdr://.", metavar="DB")
    antenna: str | None = setting(None, "Input port of a soapy:// radio, such as RX2.", metavar="NAME")
    clock_source: str | None = setting(
        None, "Frequency reference of a soapy:// radio, such as external.", metavar="NAME"
    )
    time_source: str | None = setting(
        None, "PPS input of a soapy:// radio, such as external. Its time is set on a pulse.", metavar="NAME"
    )
    stream_args: str | None = setting(
        None, "For the stream of a soapy:// radio, such as WIRE=sc8.", metavar="KEY=VALUE,..."
    )

    def refuse_others(self, kind: str, *used: str) -> None:
        """Raise for a setting of this group that a radio of this kind would ignore."""
        for name in self.to_table(RadioSettings):
            if name not in (*used, *self.to_table(SignalSettings)):
                raise SettingError(f"has no effect on {kind}; drop it", name)


def split_address(
    address: str, options: type[Options], default_port: int | None = None
) -> tuple[str, int, Options]:
    """``scheme://HOST:PORT?key=value&...`` as its host, port and options."""
    try:
        parts = urlsplit(address, allow_fragments=False)
        host, port = parts.hostname, default_port if parts.port is None else parts.port
        if not host or not port or parts.path.strip("/") or parts.username or b" " in host.encode("idna"):
            raise ValueError
    except ValueError:
        form = address.partition("://")[0] + ("://HOST[:PORT]" if default_port else "://HOST:PORT")
        raise SettingError(f"{address} must look like {form}, with a port from 1 to 65535") from None
    # A plus sign in a key is a plus sign, not the space that it is in a web form.
    table = dict(parse_qsl(parts.query.replace("+", "%2B"), keep_blank_values=True))
    return host, port, options.from_table(table, address)
