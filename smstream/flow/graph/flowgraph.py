"""Reads a flowgraph file, and wires its blocks to each other."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from smstream.errors import OutputError, SettingError
from smstream.files import native_path, read_toml
from smstream.flow.blocks.assembly import BlockSettings
from smstream.flow.blocks.settings import BeamformSettings, SinkSettings, SourceSettings
from smstream.flow.outputs.targets import find_target
from smstream.formats import files_written
from smstream.settings import Settings, plain_key, setting
from smstream.stream.link.keys import KeySettings
from smstream.tables import Table, split_tables
from smstream.text import suggestion

VERSION = 1
MAX_BLOCKS = 256
KINDS: dict[str, type[BlockSettings]] = {
    "source": SourceSettings,
    "beamform": BeamformSettings,
    "sink": SinkSettings,
}

_FEEDS = {"source": (), "beamform": ("source",), "sink": ("beamform", "source")}
_BOUND_ENDPOINTS = ("out", "telemetry", "control")
_STANDARD_STREAM = "-"


@dataclass(frozen=True, kw_only=True)
class RestartSettings(Settings):
    title = "Flowgraph"

    restart: bool = setting(False, "Start a block again if it dies, from where it was.")


@dataclass(frozen=True, kw_only=True)
class _CommonSettings(KeySettings, RestartSettings):
    """What may stand above the first block, for all of them."""


class Block(NamedTuple):
    kind: str
    name: str
    settings: BlockSettings
    producer: str | None
    """Name of the block that feeds it, if that is in the graph."""
    restarts: bool = False
    channels: int | None = None
    """How many the source that feeds it is likely to have."""

    @property
    def reads_standard_input(self) -> bool:
        return isinstance(self.settings, SourceSettings) and _STANDARD_STREAM in self.settings.inputs

    @property
    def writes_standard_output(self) -> bool:
        return isinstance(self.settings, SinkSettings) and self.settings.output == _STANDARD_STREAM


@dataclass
class _Draft:
    """A block with endpoints of its own, not yet joined to another."""

    kind: str
    name: str
    place: str
    settings: Any
    feed: str | None
    """Its key ``in``: a block's name, or an endpoint."""
    has_own_out: bool
    producer: "_Draft | None" = None


def load_flowgraph(
    path: Path,
    sockets: Path,
    *,
    only: Sequence[str] = (),
    force: bool = False,
    restart: bool = False,
    duration: float | None = None,
) -> list[Block]:
    """The blocks to run here. Links that name no endpoint get one in the folder ``sockets``.

    The other arguments are the flags of ``run``.
    """
    top, tables = split_tables(read_toml(path), tuple(KINDS), str(path), VERSION)
    if (count := sum(map(len, tables.values()))) > MAX_BLOCKS:
        raise SettingError(f"{path} has {count:,} blocks, each a process; keep to {MAX_BLOCKS} in one file")
    shared = _CommonSettings.from_table(top, f"{path}, above the first block")
    common = shared.to_table(KeySettings)
    drafts: list[_Draft] = []
    for kind, group in tables.items():
        for number, table in enumerate(group, 1):
            label = f"{kind}{number}" if len(group) > 1 else kind
            place = f"{path}, [[{kind}]] {number}" if len(group) > 1 else f"{path}, [{kind}]"
            drafts.append(_draft(kind, label, place, table, common, f"ipc://{sockets}/{len(drafts)}"))
            drafts[-1].settings = _with_paths_from(path.absolute().parent, drafts[-1].settings)
    if not drafts:
        raise SettingError(f"{path} has no blocks; add a [source], a [beamform] and a [sink]")
    _refuse_clashes(drafts)
    for draft in drafts:
        draft.producer = _producer_of(draft, drafts)
    chosen = _chosen(drafts, only)
    blocks = [_wired(draft, drafts, force) for draft in chosen]
    _check_outputs(blocks)
    if restart or shared.restart:
        blocks = [block._replace(restarts=not _has_pipe(block)) for block in blocks]
    return _timed(blocks, duration) if duration else blocks


def _has_pipe(block: Block) -> bool:
    """A block that dies on a pipe may leave half a sample there, which would garble all that follow."""
    names = getattr(block.settings, "inputs", ()) or [getattr(block.settings, "output", "")]
    return any(name == _STANDARD_STREAM or ("://" not in name and Path(name).is_fifo()) for name in names)


def _timed(blocks: list[Block], duration: float) -> list[Block]:
    if not any(isinstance(block.settings, SourceSettings) for block in blocks):
        raise SettingError("ends the sources, and none runs here; give it where the source runs", "duration")
    return [
        block._replace(settings=replace(block.settings, duration=duration))
        if isinstance(block.settings, SourceSettings)
        else block
        for block in blocks
    ]


def _draft(kind: str, label: str, place: str, written: Table, common: Table, socket: str) -> _Draft:
    table, given = dict(written), {plain_key(key): key for key in written}
    if "name" not in given and (misspelt := get_close_matches("name", given, n=1, cutoff=0.7)):
        raise SettingError(f"{place}: unknown key '{given[misspelt[0]]}'; did you mean 'name'?")
    name = str(table.pop(given["name"])).strip() if "name" in given else label
    feed = str(table.pop(given["in"])).strip() if "in" in given and _FEEDS[kind] else None
    automatic = {
        "source": {"out": socket},
        "beamform": {"out": socket, "telemetry": f"{socket}-telemetry", "control": f"{socket}-control"},
        "sink": {},
    }[kind]
    table |= {key: value for key, value in (automatic | common).items() if key not in given}
    if _FEEDS[kind]:
        table["in"] = feed if feed and "://" in feed else f"{socket}-in"
    if kind == "beamform":
        table["name"] = name
    place += f" '{name}'" if "name" in given else ""
    return _Draft(kind, name, place, KINDS[kind].from_table(table, place), feed, "out" in given)


def _with_paths_from(folder: Path, settings: BlockSettings) -> BlockSettings:
    def located(name: str | Path) -> Any:
        if "://" in str(name) or name == _STANDARD_STREAM:
            return name
        # A file saved on Windows has backslashes. Path.expanduser would raise for an unknown user.
        return folder / os.path.expanduser(native_path(str(name).replace("\\", "/")))  # noqa: PTH111

    changes: Table = {key: located(value) for key, value in vars(settings).items() if isinstance(value, Path)}
    if isinstance(settings, SourceSettings):
        changes["inputs"] = tuple(map(located, settings.inputs))
    if isinstance(settings, SinkSettings):
        changes["output"] = located(settings.output)
    return replace(settings, **changes)


def _refuse_clashes(drafts: list[_Draft]) -> None:
    owners: dict[object, _Draft] = {}
    for draft in drafts:
        for key, value in _claims(draft):
            if (owner := owners.setdefault(value, draft)) is not draft:
                raise SettingError(f"{draft.place}: {key} '{value}' is taken by {owner.name}; choose another")


def _claims(draft: _Draft) -> Iterator[tuple[str, str | Path]]:
    """The name, endpoints and files that no other block may have, each with its key."""
    yield "name", draft.name.casefold()
    if _STANDARD_STREAM in getattr(draft.settings, "inputs", ()):
        yield "input", "standard input"
    for key in (*_BOUND_ENDPOINTS, "output", "state"):
        value = getattr(draft.settings, key, None)
        if "://" in str(value) or value == _STANDARD_STREAM:
            yield key, str(value)
        elif value is not None:
            yield from ((key, file) for file in files_written(Path(value)))


def _producer_of(draft: _Draft, drafts: list[_Draft]) -> _Draft | None:
    kinds = _FEEDS[draft.kind]
    candidates = {other.name: other for kind in kinds for other in drafts if other.kind == kind}
    if not kinds:
        return None
    if draft.feed and "://" in draft.feed:
        return next((c for c in candidates.values() if reaching(c.settings.out) == draft.settings.in_), None)
    if not candidates:
        raise SettingError(f"{draft.place}: nothing feeds it; add a [source], or set 'in' to an endpoint")
    if draft.feed:
        for name, candidate in candidates.items():
            if draft.feed.casefold() == name.casefold():
                return candidate
        raise SettingError(
            f"{draft.place}: 'in' cannot be '{draft.feed}'; {suggestion(draft.feed, candidates)}"
        )
    nearest, *others = candidates.values()
    if any(other.kind == nearest.kind for other in others):
        raise SettingError(f"{draft.place}: add the key 'in', with one of {', '.join(candidates)}")
    return nearest


def _chosen(drafts: list[_Draft], only: Sequence[str]) -> list[_Draft]:
    names = [draft.name for draft in drafts]
    for name in only:
        if name not in names:
            raise SettingError(f"cannot be '{name}'; {suggestion(name, names)}", "only")
    here = set(only or names)
    for draft in drafts:
        producer = draft.producer
        if producer and (producer.name in here) != (draft.name in here) and not producer.has_own_out:
            problem = f"add the key 'out' with an endpoint, so that {draft.name} can reach it from elsewhere"
            raise SettingError(f"{producer.place}: {problem}")
    return [draft for draft in drafts if draft.name in here]


def _wired(draft: _Draft, drafts: list[_Draft], force: bool) -> Block:
    settings, producer, changes = draft.settings, draft.producer, Table()
    if producer:
        changes["in_"] = reaching(producer.settings.out)
        if bool(producer.settings.keys) != bool(settings.keys):
            raise SettingError(f"{draft.place}: it and {producer.name} need 'keys' both, or neither")
    consumers = sum(other.producer is draft for other in drafts)
    if draft.kind == "sink":
        changes["force"] = settings.force or force
    elif settings.consumers and settings.consumers != consumers:
        if settings.consumers < consumers or not draft.has_own_out:
            problem = f"consumers is {settings.consumers}, but it feeds {consumers} of this file's blocks"
            raise SettingError(f"{draft.place}: {problem}; drop the key, or count all that take its 'out'")
    elif consumers:
        changes["consumers"] = consumers
    elif not draft.has_own_out:
        if draft.kind == "source":
            raise SettingError(f"{draft.place}: nothing takes its stream; add a [beamform] or a [sink]")
        changes["out"] = None
    channels = producer.settings.likely_channels if producer and producer.kind == "source" else None
    fed_by = producer.name if producer else None
    return Block(draft.kind, draft.name, replace(settings, **changes), fed_by, channels=channels)


def reaching(endpoint: str) -> str:
    """Where to connect on this host, for an endpoint that may listen on every interface."""
    return endpoint.replace("//*:", "//127.0.0.1:").replace("//0.0.0.0:", "//127.0.0.1:")


def _check_outputs(blocks: list[Block]) -> None:
    """A sink on its own cannot know the inputs. A writer touches nothing until it has a frame."""
    inputs = [
        path
        for block in blocks
        if isinstance(block.settings, SourceSettings)
        for path in block.settings.files
    ]
    for block in blocks:
        if isinstance(block.settings, SinkSettings):
            try:
                find_target(block.settings.output, block.settings, inputs)
            except (OutputError, SettingError) as error:
                raise type(error)(f"{block.name}: {error}") from None
