"""What each command's ``--help`` shows: its examples, and the flags that most runs need.

``--help-all`` shows every flag, and so does ``--help`` for a command that names none here.
"""

EXAMPLES = {
    "listen": (
        "",
        "capture.sigmf-meta",
        "kraken://127.0.0.1 --frequency 100M --tune 100.3M --demod wfm",
    ),
    "demo": ("", "--web", "--audio"),
    "info": ("capture.sigmf-meta", "capture.cu8 --channels 5 --rate 2.4M"),
    "scan": ("capture.sigmf-meta", "capture.iqf --array kraken --radius 25cm --whole-band"),
    "separate": ("capture.sigmf-meta -o emitters", "capture.wav --whole-band --demod am -o stations"),
    "process": (
        "capture.sigmf-meta --look 60 -o clean.sigmf-meta",
        "capture.wav --look any --tune 300k --bandwidth 25k -o a.cf32",
        "emitters/emitter-1.sigmf-meta --demod fm -o voice.wav",
    ),
    "batch": ("captures --look 60 -o cleaned", "captures --separate --jobs 4 -o emitters"),
    "calibrate": ("splitter.sigmf-meta -o array.toml", "beacon.sigmf-meta --look 90 -o array.toml"),
    "simulate": ("examples/scenes/jammer.toml -o jammer.sigmf-meta",),
    "run": ("examples/flowgraphs/replay.toml --monitor", "station.toml --restart"),
    "source": (
        "capture.sigmf-meta --realtime --out tcp://127.0.0.1:5550",
        "kraken://127.0.0.1 --out tcp://127.0.0.1:5550",
    ),
    "beamform": ("--in ipc:///tmp/antennas --out ipc:///tmp/beam --look 60",),
    "sink": ("clean.sigmf-meta --in tcp://127.0.0.1:5551", "voice.wav --demod fm --in tcp://127.0.0.1:5551"),
    "monitor": ("tcp://127.0.0.1:5552", "tcp://127.0.0.1:5552 --web --control tcp://127.0.0.1:5553"),
    "control": ("tcp://127.0.0.1:5553 --look 75", "tcp://127.0.0.1:5553 --freeze"),
    "keygen": ("keys --name rooftop",),
    "examples": ("",),
    "gnuradio": ("", "--remove"),
}

USUAL_FLAGS = {
    "listen": "tune bandwidth look demod squelch frequency rate gain array radius port host no-browser",
    "info": "channels rate frequency format layout variable gain samples",
    "scan": "whole-band tune bandwidth array spacing radius rate frequency channels plot json",
    "separate": "output whole-band demod tune bandwidth rate frequency channels duration plot json force",
    "process": "output look null tune bandwidth demod array radius rate frequency force",
    "batch": "output look separate tune bandwidth array radius rate channels jobs force",
    "calibrate": "output look tune bandwidth array spacing radius rate frequency channels force",
    "source": "out realtime loop duration delivery consumers rate frequency channels gain keys",
    "beamform": "in out look null tune bandwidth array spacing radius telemetry control state keys",
}
