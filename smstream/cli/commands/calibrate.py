from smstream.cli.messages import say
from smstream.flow.tasks.calibrate import CalibrateSettings, calibrate_input

_COLUMNS = "{:>7}  {:>13}  {:>7}  {:>13}"


def calibrate(settings: CalibrateSettings) -> None:
    """Measure each channel's delay, gain and phase from a capture of one source."""
    errors = calibrate_input(settings)
    say(_COLUMNS.format("Channel", "Delay samples", "Gain dB", "Phase degrees"))
    for each in errors:
        say(
            _COLUMNS.format(each.input, f"{each.delay:.2f}", f"{each.gain_db:z.2f}", f"{each.phase_deg:z.1f}")
        )
    say("")
    if settings.look is None:
        say("This assumes a splitter, or a source broadside to a line. If not, add --look DEG.")
    if settings.output:
        say(f"Apply it with --calibration {settings.output}")
    else:
        say("Add -o FILE to save it for --calibration.")
