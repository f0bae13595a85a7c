"""Import paths of earlier releases. Their manuals name some, and their pickles name the rest."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

NEW_PATH_OF = {
    **{
        f"smstream.dsp.auto.{name}": "smstream.dsp.beamformers.old_pickles"
        for name in ("schedule", "slow_loop", "statistics", "track")
    },
    "smstream.dsp.beamformer": "smstream.dsp.interface",
    "smstream.dsp.classical": "smstream.dsp.beamformers.classical",
    "smstream.dsp.fast_loop": "smstream.dsp.compiled.fast_loop",
    "smstream.dsp.geometry": "smstream.dsp.spatial.geometry",
    "smstream.dsp.gradient": "smstream.dsp.beamformers.gradient",
    "smstream.dsp.gradient_loop": "smstream.dsp.compiled.gradient_loop",
    "smstream.dsp.sm_cm_dfp": "smstream.dsp.beamformers.sm_cm_dfp",
    "smstream.dsp.sm_cm_gsc": "smstream.dsp.beamformers.sm_cm_gsc",
    "smstream.dsp.solutions": "smstream.dsp.beamformers.solutions",
}


class _Redirect(MetaPathFinder, Loader):
    """Makes an old path a second name of the new module, so that both give the same classes."""

    def find_spec(self, fullname: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in NEW_PATH_OF else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(NEW_PATH_OF[module.__name__])


def install() -> None:
    sys.meta_path.append(_Redirect())
