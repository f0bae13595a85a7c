"""How a block's run went."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from smstream.flow.runtime.shared_counts import Counts
from smstream.stream.link.ports import Inlet, Outlet


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """Counts are of snapshots at the block's input. Of those that its producer sent, it got ``received``."""

    name: str
    received: int = 0
    lost: int = 0
    missed_start: int = 0
    """The part of ``lost`` that went by before the block joined the stream."""
    bad_messages: int = 0
    fault: str = ""
    """Why a lossless run is not whole. Always empty for a live one, whose losses are only counted."""
    is_source: bool = False
    undelivered: int = 0
    """The part of ``lost`` that came this far, but that the output's reader did not get."""
    reader_left: bool = False
    """The block ended because its output's reader wanted no more."""

    @classmethod
    def of(cls, name: str, inlet: Inlet, outlet: Outlet, *, is_source: bool = False) -> Self:
        count = inlet.count
        late = f"{name} missed the first {count.missed_start:,} samples" if count.missed_start else ""
        lossless = count.last is not None and not count.last.live
        return cls(
            name=name,
            received=count.received,
            lost=count.lost,
            missed_start=count.missed_start,
            bad_messages=inlet.bad_messages,
            fault=(count.fault or outlet.fault or late) if lossless else "",
            is_source=is_source,
            reader_left=outlet.is_finished,
        )._less_undelivered(outlet.lost)

    @classmethod
    def left_in(cls, counts: Counts, name: str, *, is_source: bool) -> Self:
        """Of a block that was killed before it could report."""
        return cls(
            name=name,
            received=counts.received,
            lost=counts.lost,
            missed_start=counts.missed_start,
            bad_messages=counts.bad_messages,
            fault=f"samples were lost before {name} died" if counts.broken and not counts.live else "",
            is_source=is_source,
        )._less_undelivered(counts.undelivered)

    def _less_undelivered(self, snapshots: int) -> Self:
        moved = min(snapshots, self.received)
        return replace(self, received=self.received - moved, lost=self.lost + moved, undelivered=moved)

    def followed_by(self, later: Self) -> Self:
        """Of both runs, where ``later`` counted on from where this one stopped."""
        summed = ("received", "lost", "missed_start", "undelivered", "bad_messages")
        totals = {name: getattr(self, name) + getattr(later, name) for name in summed}
        return replace(later, fault=self.fault or later.fault, **totals)

    def out_of(self, sent: int, *, must_be_whole: bool) -> Self:
        """With the samples that followed its last frame, which a block cannot know of, as lost."""
        if (unseen := sent - self.sent) <= 0:
            return self
        fault = f"the last {unseen:,} samples never arrived" if must_be_whole else ""
        return replace(self, lost=self.lost + unseen, fault=self.fault or fault)

    def confirmed_by(self, consumers: Sequence[Self]) -> Self:
        """Clears a producer's fault about a vanished consumer, if the consumers' own counts show no loss."""
        is_whole = consumers and not any(each.lost or each.fault for each in consumers)
        return replace(self, fault="") if is_whole else self

    @property
    def sent(self) -> int:
        return self.received + self.lost

    @property
    def status(self) -> int:
        """The exit status."""
        return 1 if self.fault else 0

    @property
    def complaint(self) -> str:
        """Why the exit status is not 0."""
        return f"this lossless run is not whole: {self.fault}" if self.fault else ""

    @property
    def summary(self) -> str:
        """The block's last line."""
        if self.is_source:
            counts = f"{self.sent:,} samples sent"
            counts += f", of which the input had lost {self.lost:,}" if self.lost else ""
        else:
            counts = f"{self.received:,} samples received, {self.lost:,} lost"
            parts = (self.missed_start, "before it joined"), (self.undelivered, "at its output")
            if where := ", ".join(f"{count:,} {place}" for count, place in parts if count):
                counts += f" ({where})"
        bad = f", {self.bad_messages:,} bad messages dropped" if self.bad_messages else ""
        return f"{self.name}: {counts}{bad}"
