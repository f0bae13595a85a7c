import shutil
import signal
import wave
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from smstream.dsp.interface import EmitterStatus
from smstream.stream.control import Command, ControlServer, send_command
from tests.support.environment import require
from tests.support.listening import AM_HZ, SCENE, STRONG_HZ, WEAK_HZ, tone_db
from tests.support.monitoring import HOSTILE_NAME, JAMMER, last_report, next_command, round_story, story
from tests.support.processes import PATIENCE_S, wait_until
from tools.ports import free_endpoint, free_port

OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
NOTES = """() => Bokeh.documents[0].get_model_by_name("3").data.note"""
OUTSIDE = """() => [
    ...document.querySelectorAll("header > *, .reading, .card, .key, .card button, #player > *")
].filter((each) => {
    const box = each.getBoundingClientRect(), around = each.parentNode.getBoundingClientRect();
    const scrolls = innerWidth <= 1100 || document.body.matches(".listening");
    return box.right > Math.min(innerWidth, around.right + 1) || (!scrolls && box.bottom > innerHeight);
}).map((each) => each.textContent)"""
EAR = """const connect = AudioNode.prototype.connect;
AudioNode.prototype.connect = function (target) {
    if (target instanceof AudioDestinationNode) {
        connect.call(this, (window.ear = new AnalyserNode(this.context, { fftSize: 32768 })));
    }
    return connect.call(this, target);
};
window.heard = () => {
    const samples = new Float32Array(32768);
    window.ear?.getFloatTimeDomainData(samples);
    return [...samples];
};"""


@pytest.fixture(scope="module")
def browser():
    require(chromium := shutil.which("chromium"), "chromium")
    expect.set_options(timeout=1000 * PATIENCE_S)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


class Monitor:
    """The command and a browser's page on it. ``faults`` are console errors and requests to elsewhere."""

    def __init__(self, start, page):
        self._start, self.page, self.port, self.faults = start, page, free_port(), []
        self.url = f"http://127.0.0.1:{self.port}/"
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("console", lambda m: m.type in ("error", "warning") and self.faults.append(m.text))
        page.on("pageerror", lambda error: self.faults.append(error))
        page.on("request", lambda r: r.url.startswith((self.url, "data:")) or self.faults.append(r.url))

    def start(self, *arguments):
        command = self._start("monitor", *arguments, "--web", "--port", self.port)
        command.wait_for(self.url)
        return command

    def open(self, *arguments):
        command = self.start(*arguments)
        self.page.goto(self.url)
        return command

    def shows(self, selector, text):
        expect(self.page.locator(selector)).to_contain_text(text)


@pytest.fixture
def monitor(browser, start):
    with browser.new_page(viewport={"width": 1280, "height": 800}) as page:
        yield Monitor(start, page)


def test_the_page_follows_a_beams_life(monitor, publish):
    page, north, south = (
        monitor.page,
        publish(None),
        publish(last_report(beam=HOSTILE_NAME, origin=HOSTILE_NAME)),
    )
    command = monitor.open(north.endpoint, south.endpoint)
    monitor.shows("#state-reading", "waiting")
    expect(page.locator("#steering")).to_be_hidden()

    north.report = story()[15]
    monitor.shows("#state-reading", "locked")
    wait_until(lambda: page.evaluate(NOTES) == ["60°: 0 dB"], "the signal alone")
    before = page.locator("#pattern .plot").screenshot()
    north.report = last_report()
    wait_until(lambda: page.evaluate(NOTES)[0].startswith(f"{JAMMER.angle:g}°: -"), "the jammer")
    monitor.shows("#gain-reading", "+4")
    assert page.locator("#pattern .plot").screenshot() != before
    for width, height in ((1920, 1080), (390, 844), (1280, 800)):
        page.set_viewport_size({"width": width, "height": height})
        assert page.evaluate(OUTSIDE) == []

    north.report = last_report(end=True)
    monitor.shows("#state-reading", "ended")
    north.report = last_report(stream_id="two")
    monitor.shows("#messages", "restarted")
    north.report = None
    monitor.shows("#state-reading", "stale")

    page.locator("#beams button").nth(1).click()
    monitor.shows("#subtitle", HOSTILE_NAME[:40])
    assert page.locator("img").count() == 1  # the logo
    assert monitor.faults == []

    command.finish(send=signal.SIGINT)
    monitor.shows("#state-reading", "offline")
    monitor.start(south.endpoint)
    monitor.shows("#state-reading", "locked")


def test_the_page_steers_a_real_chain(monitor, chain):
    page = monitor.page
    chain.endless_source(), chain.beamform(), chain.sink()
    monitor.open(chain.telemetry, "--control", chain.control)
    monitor.shows("#state-reading", "locked")
    expect(page.locator("#lost-reading")).not_to_have_text(page.locator("#lost-reading").text_content())

    page.fill("#look", "500")
    page.click("text=Steer")
    monitor.shows("#reply", "at most 180")
    page.click("#pattern .plot")
    expect(page.locator("#look")).not_to_have_value("500")
    assert float(page.input_value("#look")) == pytest.approx(90, abs=10)
    assert send_command(chain.control, Command(), timeout_s=PATIENCE_S)["look_deg"] == 60

    page.fill("#look", "62.5")
    page.click("text=Steer")
    monitor.shows("#state-reading", "look 62.5°")
    monitor.shows("#messages", "From sample")
    page.click("#waterfall .plot", position={"x": 100, "y": 50})
    monitor.shows("#messages", "tune -")
    assert -100e3 < send_command(chain.control, Command(), timeout_s=PATIENCE_S)["tune_hz"] < -50e3
    page.fill("[name=tune]", "0")
    page.click("#tuning button")
    monitor.shows("#messages", "tune 0")
    page.click("[data-command=freeze]")
    monitor.shows("#state-reading", "frozen")
    assert send_command(chain.control, Command(), timeout_s=PATIENCE_S)["frozen"]
    page.click("[data-command=resume]")
    monitor.shows("#state-reading", "locked")
    assert monitor.faults == []


def test_on_a_phone_a_circle_is_steered_from_its_compass_and_its_list(browser, start, publish):
    emitters = EmitterStatus(90.4, 30), EmitterStatus(200, 0, chosen=True)
    telemetry = publish(
        replace(round_story()[-1], emitters=emitters, null_deg=(300.0,), bandwidth_hz=25e3)
    ).endpoint
    phone = {"viewport": {"width": 390, "height": 844}, "has_touch": True}
    with browser.new_page(**phone) as page, ControlServer(free_endpoint()) as control:
        monitor = Monitor(start, page)
        monitor.open(telemetry, "--control", control.endpoint)
        monitor.shows("#emitters li >> nth=0", "90°")
        monitor.shows("#emitters li >> nth=1", "chosen")
        assert page.evaluate(OUTSIDE) == []
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        side = page.locator("#compass .plot").bounding_box()["width"]
        page.tap("#compass .plot", position={"x": 0.15 * side, "y": 0.5 * side})
        page.tap("#choice >> text=Null")
        assert next_command(control) == Command(null=90.4)
        page.tap("#emitters li >> nth=0 >> text=Choose")
        assert next_command(control) == Command(look=90.4)
        page.tap("#nulls button")
        assert next_command(control) == Command(clear_nulls=True)
        page.tap("#waterfall .plot", position={"x": 100, "y": 50})
        command = next_command(control)  # the old angle would null the station that was clicked
        assert (command.look, command.clear_nulls, command.tune < -100e3) == ("emitter-1", True, True)
        assert monitor.faults == []


def test_a_click_on_the_weaker_of_two_stations_on_one_channel_plays_it_alone(monitor, start, tmp_path):
    def wait_for_note(pitch_hz, *absent_hz):
        """In the last 0.7 s of what reached the loudspeaker, with no gap longer than that between notes."""

        def is_heard():
            audio = np.array(page.evaluate("heard()"))
            is_alone = all(tone_db(audio, other_hz) < -30 for other_hz in absent_hz)
            return tone_db(audio, pitch_hz) > -2 and is_alone and np.mean(np.abs(audio) > 1e-4) > 0.99

        wait_until(is_heard, f"the note of {pitch_hz} Hz")

    page, rows = monitor.page, monitor.page.locator("#stations li button")
    (tmp_path / "band.toml").write_text(SCENE)
    command = start("listen", tmp_path / "band.toml", "--port", monitor.port, "--no-browser")
    command.wait_for(monitor.url)
    page.add_init_script(EAR)
    page.goto(monitor.url)
    expect(rows).to_contain_text(["-25 kHz", "+20 kHzemitter-1", "+20 kHzemitter-2"])
    expect(rows.nth(1)).to_have_attribute("aria-pressed", "true")

    rows.nth(2).click()
    wait_for_note(WEAK_HZ, STRONG_HZ)
    page.click("#record")
    page.click("#compare")
    wait_for_note(STRONG_HZ)
    with page.expect_download() as saved:
        page.click("#record")
    with wave.open(str(saved.value.path())) as recording:
        audio = np.frombuffer(recording.readframes(recording.getnframes()), "<i2")
        assert len(audio) == recording.getnframes()
        assert tone_db(audio[-24_000:], STRONG_HZ) > -2
    page.click("#compare")
    wait_for_note(WEAK_HZ, STRONG_HZ)

    assert "°" not in page.inner_text("body")  # the scene does not say where its antennas are
    expect(page.locator("#compass")).to_be_hidden()
    expect(page.locator("#pattern")).to_be_hidden()
    for width, height in ((1280, 800), (390, 844)):
        page.set_viewport_size({"width": width, "height": height})
        assert page.evaluate(OUTSIDE) == []
        expect(page.locator("#play")).to_be_in_viewport(ratio=1)
        expect(rows.last).to_be_in_viewport(ratio=1)

    waterfall = page.locator("#waterfall .plot")
    waterfall.click(position={"x": 54 + 0.24 * (waterfall.bounding_box()["width"] - 68), "y": 50})
    expect(page.locator("#modes [value=am]")).to_have_attribute("aria-pressed", "true")
    wait_for_note(AM_HZ, WEAK_HZ, STRONG_HZ)
    page.fill("#volume", "0")
    wait_until(lambda: not any(page.evaluate("heard()")), "silence")
    assert monitor.faults == []
    assert "0 lost" in command.finish(send=signal.SIGINT).stdout
    monitor.shows("#play", "Play")
