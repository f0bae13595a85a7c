"""What every view offers to the loop that feeds it."""

from collections.abc import Sequence

from smstream.monitor.log import BeamReport
from smstream.monitor.model.beam_record import BeamRecord
from smstream.stream.frame import Closing

COMMAND_TIMEOUT_S = 1.5


class Display(Closing):
    def __init__(self, beams: Sequence[BeamRecord]) -> None:
        self.beams = beams
        self.dismissed = False
        """The user has asked to leave."""

    def show(self, batch: Sequence[BeamReport]) -> None:
        """Take in the new reports. It is also called with none, so that a view can notice silence."""
        for number, report in batch:
            self.beams[number].add(report)

    def close(self) -> None:
        pass
