"""Looking into a dask graph without making all of its tasks."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from dask.blockwise import Blockwise
from dask.core import get_dependencies
from dask.task_spec import DataNode, Task

Tasks: TypeAlias = dict[Any, Any]


class Graph:
    """A dask array's tasks. dask's own culling goes through all of them, each time."""

    def __init__(self, array: Any) -> None:
        self._tasks: Tasks = {}
        # By the name in their keys.
        self._lazy: dict[str, Any] = {}
        for layer in array.dask.layers.values():
            if _makes_tasks(layer):
                self._lazy[layer.output] = layer
            else:
                self._tasks.update(layer)

    def __len__(self) -> int:
        return len(self._tasks) + sum(map(len, self._lazy.values()))

    def __contains__(self, key: Any) -> bool:
        return key in self._tasks or (type(key) is tuple and len(key) > 0 and key[0] in self._lazy)

    def __getitem__(self, key: Any) -> Any:
        if key in self._tasks:
            return self._tasks[key]
        return self._lazy[key[0]].cull({key}, ())[0][key]

    def completed(self, tasks: Tasks) -> Tasks:
        """Return some tasks with all that they need."""
        found, unseen = dict(tasks), list(tasks.values())
        while unseen:
            for key in get_dependencies(self, task=unseen.pop()):  # type: ignore[call-overload]
                if key not in found:
                    found[key] = self[key]
                    unseen.append(found[key])
        return found


def arguments_of(part: Any) -> Iterable[Any]:
    """Return what a layer or a node of a graph holds, without making tasks that it has not."""
    if isinstance(part, Blockwise):
        constants = [argument for argument, index in part.indices if index is None]
        return part.task, constants, [vars(inputs) for inputs in part.io_deps.values()]
    if isinstance(part, Task):
        return part.func, part.args, part.kwargs
    if isinstance(part, DataNode):
        return [part.value]
    return part.values() if isinstance(part, Mapping) and not _makes_tasks(part) else ()


def _makes_tasks(layer: Any) -> bool:
    """Tell whether a layer can make any task of its array alone: dask's `Blockwise`, or ours."""
    return hasattr(layer, "output") and not getattr(layer, "output_blocks", None)
