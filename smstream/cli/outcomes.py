"""The last lines of a block."""

from smstream.cli import messages
from smstream.flow.runtime.outcome import Outcome


def conclude(outcome: Outcome) -> int:
    """Print how a run went, and return its exit status."""
    if outcome.complaint:
        messages.error(outcome.complaint)
    messages.say(outcome.summary)
    return outcome.status
