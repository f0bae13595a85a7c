import numpy as np

from smstream.sim.scores import output_sinr_db
from tests.support.environment import ROOT
from tests.support.radios import result_of


def test_the_headless_example_recovers_its_signal(grcc, run, tmp_path):
    grcc(ROOT / "examples" / "beamformer.grc")
    flowgraph = run("""
        import beamformer
        top = beamformer.beamformer()
        beamformer.main(lambda: top)
        names = "wanted", "antenna", "beam", "gamma", "updated"
        np.savez("out.npz", **{name: getattr(top, name + "_sink").data()[20_000:200_000] for name in names})
        print(repr(np.__file__))
    """)
    assert ".venv" not in result_of(flowgraph)  # GNU Radio's own NumPy
    out = np.load(tmp_path / "out.npz")
    assert len(out["beam"]) == 180_000
    assert output_sinr_db(out["antenna"], out["wanted"]) < -29
    # The jammer is all but orthogonal to the signal, so the optimum is 20 dB of SNR plus 6 dB of array gain.
    assert output_sinr_db(out["beam"], out["wanted"]) > 24.5
    assert out["updated"].mean() < 0.05
    assert 0 < np.median(out["gamma"]) < 1


def test_the_slider_steers_the_running_beamformer(grcc, run, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    grcc(ROOT / "examples" / "steering.grc")
    flowgraph = run("""
        import os
        from PyQt5 import Qt
        import steering
        application = Qt.QApplication([])
        top, sink = steering.steering(), blocks.vector_sink_c()
        top.connect(top.beam, sink)
        top.start()

        def share_of_tone():
            wait_for_items(sink, sink.nitems_read(0) + 80_000)
            y = np.array(sink.data()[-20_000:])
            return float(np.max(np.abs(np.fft.fft(y)) ** 2) / np.sum(np.abs(y) ** 2) / len(y))

        before = share_of_tone()
        top.set_look(999)
        top.set_look(105)
        after = share_of_tone()
        top.stop()
        top.wait()
        print((before, after, top.beam.status().direction_deg), flush=True)
        os._exit(0)  # PyQt's widgets crash about one exit in a hundred, as Python collects them
    """)
    before, after, direction = result_of(flowgraph)
    assert before < 0.05
    assert after > 0.99
    assert abs(direction - 105) < 1


def test_the_equalizer_benchmark_reports_a_rate(flowgraph):
    script = ROOT / "tools" / "bench" / "gnuradio_cma.py"
    report = result_of(
        flowgraph(
            f"import runpy; sys.argv[1:] = ['20000']; runpy.run_path({str(script)!r}, run_name='__main__')"
        )
    )
    assert report["samples_per_second"] > 0
