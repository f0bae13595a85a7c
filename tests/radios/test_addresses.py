import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
    ("address", "values", "complaint"),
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
        ("kraken2://127.0.0.1:1", {"gain": -1}, "gain must be .* at least 0 and at most 50"),
        ("kraken2://127.0.0.1:1", {"clock_source": "external"}, "clock_source has no effect on a KrakenSDR"),
        ("hpsdr://127.0.0.1:1", {}, "frequency is needed"),
        ("hpsdr://127.0.0.1:1", {"frequency": "145M"}, "frequency must be .* at most 61440000"),
        ("hpsdr://127.0.0.1:1", {"frequency": 7.1}, "frequency must be .* at least 1000"),
        ("hpsdr://127.0.0.1:1", {"frequency": "7M", "rate": "2M"}, "rate must be 48k, 96k"),
        (
            "hpsdr://127.0.0.1:1",
            {"frequency": "7M", "gain": 20},
            "gain must be .* at least -31 and at most 0",
        ),
        ("hpsdr://127.0.0.1:1", {"frequency": "7M", "channels": 4}, "channels is always 2"),
        ("soapy://driver=null", {"stream_args": "sc8"}, "stream_args must look like KEY=VALUE"),
        ("soapy://null", {}, "must look like soapy://driver=NAME"),
    ],
)
def test_mistakes_are_named_before_anything_is_contacted(address, values, complaint):
    with pytest.raises(SettingError, match=complaint):
        open_radio(address, RadioSettings(**values))


PIECES = [
    *":/?&=[]@#%,. \0é-",
    "127.0.0.1",
    "::1",
    "9",
    "1e99",
    "control",
    "key",
    "tags",
    "%ff",
    "\udcff",
    "a" * 70,
]


@settings(max_examples=300)
@given(st.sampled_from(["gr+tcp", "kraken", "kraken2"]), st.lists(st.sampled_from(PIECES), max_size=8))
def test_any_address_is_accepted_or_gives_a_setting_error(scheme, pieces):
    """Opening contacts nothing."""
    with (
        contextlib.suppress(SettingError),
        open_radio(f"{scheme}://{''.join(pieces)}", RadioSettings(channels=2)) as reader,
    ):
        assert reader.live


def test_only_gnuradio_is_an_output():
    with pytest.raises(SettingError, match="cannot be an output"):
        create_radio_output("kraken://127.0.0.1:1")
