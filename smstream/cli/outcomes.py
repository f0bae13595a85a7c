"""The last lines of a block."""

from smstream.cli import messages
from smstream.flow.outcome import Outcome
from smstream.text import printable


def conclude(outcome: Outcome) -> int:
    """Print how a run went, and return its exit status."""
    if outcome.complaint:
        messages.error(outcome.complaint)
    print(printable(outcome.summary))
    return outcome.status
