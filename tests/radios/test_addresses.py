import pytest

from smstream.errors import SettingError
from smstream.radios import create_radio_output, is_radio, open_radio
from smstream.radios.gnuradio_message import split_link
from smstream.radios.settings import RadioSettings


def test_files_are_not_radios():
    assert is_radio("gr+tcp://127.0.0.1:1")
    assert not any(map(is_radio, ["kraken_0.iqf", "soapy/a.cf32", r"C:\gr+tcp.npy"]))


def test_options_ride_in_the_address():
    endpoint, options = split_link("GR+TCP://[::1]:9/?Tags=On&key=i+q%26")
    assert (endpoint, options.tags, options.key, options.pubsub) == ("tcp://[::1]:9", True, "i+q&", True)


@pytest.mark.parametrize(
    ("address", "settings", "complaint"),
    [
        ("tcp://127.0.0.1:1", {}, r"did you mean 'gr\+tcp://'"),
        ("kracken://127.0.0.1:1", {}, "did you mean 'kraken://'"),
        ("gr+tcp://127.0.0.1", {}, r"must look like gr\+tcp://HOST:PORT"),
        ("gr+tcp://127.0.0.1:99999", {}, "port from 1 to 65535"),
        ("gr+tcp://*:1", {"channels": 2}, "must name the host"),
        ("gr+tcp://127.0.0.1:1", {}, "channels is needed.*Vector Length"),
        ("gr+tcp://127.0.0.1:1?tag=on", {}, "did you mean 'tags'"),
        ("gr+tcp://127.0.0.1:1?socket=pushpull&key=a", {}, "key is only for PUB and SUB"),
        ("gr+tcp://127.0.0.1:1", {"gain": 3}, "gain has no effect"),
        ("kraken://", {}, r"must look like kraken://HOST\[:PORT\]"),
        ("kraken://127.0.0.1:1", {"gain": 60}, "gain must be .* at most 49.6"),
        ("kraken://127.0.0.1:1", {"frequency": 433.92}, "frequency must be .* at least 24000000"),
        ("soapy://null", {}, "must look like soapy://driver=NAME"),
    ],
)
def test_mistakes_are_named_before_anything_is_contacted(address, settings, complaint):
    with pytest.raises(SettingError, match=complaint):
        open_radio(address, RadioSettings(**settings))


def test_only_gnuradio_is_an_output():
    with pytest.raises(SettingError, match="cannot be an output"):
        create_radio_output("kraken://127.0.0.1:1")
