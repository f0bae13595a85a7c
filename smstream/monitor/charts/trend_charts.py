"""Charts of the long history."""

from smstream.monitor.charts import palette
from smstream.monitor.charts.chart import Axis, Chart, Series, round_span, round_top
from smstream.monitor.model.beam_record import HISTORY_S, BeamRecord

_SPANS_S = (5.0, 10.0, 15.0, 20.0, 30.0, 45.0)
_PERCENT = Axis("% of snapshots", (0.01, 100.0), ticks=(0.01, 0.1, 1, 10, 100), log=True)


def trend_charts(beam: BeamRecord) -> dict[str, Chart]:
    trends = beam.history.trends()
    if not beam.whole_run:
        origin, scale = beam.position, 1.0
        known_s = origin - trends.position.min(initial=origin)
        time = Axis("Time (s)", (-next((span for span in _SPANS_S if span >= known_s), HISTORY_S), 0.0))
    else:
        rate_hz = beam.latest and beam.latest.rate_hz
        origin, scale = 0.0, 1 / (rate_hz or 1e3)
        time = Axis("Time (s)" if rate_hz else "Snapshot (thousands)", (0.0, max(beam.position, 1) * scale))
    x = (trends.position - origin) * scale
    events = Series("rules", palette.MUTED, [(event.position - origin) * scale for event in beam.events])
    sinr = (
        Series("line", palette.INPUT, x, trends.antenna_sinr_db, "one antenna"),
        Series("faint", palette.GOOD, x, trends.worst_sinr_db, "worst"),
        Series("line", palette.GOOD, x, trends.sinr_db, "output"),
    )
    updates = (
        Series("faint", palette.UPDATE, x, 100 * trends.peak_update_rate, "peak"),
        Series("line", palette.UPDATE, x, 100 * trends.update_rate, "mean"),
    )
    gamma = Series("line", palette.BOUND, x, trends.gamma, "mean")
    sinr_axis = Axis("SINR (dB)", round_span([each.y for each in sinr], 10, (0, 30)))
    return {
        "sinr": Chart("SINR", time, sinr_axis, (events, *sinr)),
        "updates": Chart("Update rate", time, _PERCENT, (events, *updates)),
        "gamma": Chart(
            "Bound γ", time, Axis("γ (ratio)", (0, round_top(1.1 * trends.gamma))), (events, gamma)
        ),
    }
