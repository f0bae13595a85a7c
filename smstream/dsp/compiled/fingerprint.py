"""A digest of all that a compiled function takes from outside its own file.

Numba compiles helpers and constants into their caller, but its cache watches only the caller's file.
"""

import builtins
import dis
import hashlib
import inspect
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np


def fingerprint(function: FunctionType, options: dict[str, Any]) -> str:
    """Changes with the file of any helper that the function reaches, and with any constant that they read."""
    facts = _Facts(function)
    text = "\n".join([*facts.of(sorted(options.items())), *facts.of(function)])
    return hashlib.sha256(text.encode()).hexdigest()[:12]


class _Facts:
    """Follows names through the function's own package. Libraries are known by name alone."""

    def __init__(self, root: FunctionType) -> None:
        self._root = root
        self._package = root.__module__.partition(".")[0]
        self._followed: set[FunctionType] = set()

    def of(self, value: Any) -> Iterator[str]:
        if isinstance(value, np.ndarray):
            yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, tuple | list | set):
            for item in sorted(value) if isinstance(value, set) else value:
                yield from self.of(item)
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif hasattr(value, "__wrapped__"):  # by Numba, as a compiled function or an intrinsic
            yield from self.of(sorted(getattr(value, "targetoptions", {}).items()))
            yield from self.of(value.__wrapped__)
        elif isinstance(value, FunctionType) and self._is_ours(value.__module__):
            yield from self._of_function(value)
        elif isinstance(value, FunctionType | type):
            yield f"{value.__module__}.{value.__name__} {getattr(value, '_fields', '')}"
        else:
            yield repr(value)

    def _of_function(self, function: FunctionType) -> Iterator[str]:
        yield f"{function.__module__}.{function.__name__}"
        if function in self._followed:
            return
        self._followed.add(function)
        if function.__module__ != self._root.__module__:
            yield _file_digest(inspect.getfile(function))
        yield from self.of([cell.cell_contents for cell in function.__closure__ or ()])
        yield from self.of(function.__defaults__)
        for name, *attributes in _global_paths(function.__code__):
            if name in function.__globals__:
                value = function.__globals__[name]
                while attributes and isinstance(value, ModuleType) and self._is_ours(value.__name__):
                    value = getattr(value, attributes.pop(0))
                yield from self.of(value)
            elif name not in vars(builtins) and name != self._root.__name__:
                raise NameError(f"define {name} above {self._root.__name__}, whose cache depends on it")

    def _is_ours(self, module: str) -> bool:
        return module.partition(".")[0] == self._package


@cache
def _global_paths(code: CodeType) -> list[list[str]]:
    """Each use of a global name, with the attributes that follow it: ``simd.load`` is ["simd", "load"]."""
    paths: list[list[str]] = []
    path: list[str] = []
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            paths.append(path := [step.argval])
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            path.append(step.argval)
        elif step.opname != "EXTENDED_ARG":
            path = []
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return paths + [path for each in inner for path in _global_paths(each)]


@cache
def _file_digest(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:  # no source, so nothing to edit
        return path
