"""Stages: functions whose work is done again only when their inputs change."""

from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

from taichi_render.scene.changes import same

Inputs = ParamSpec("Inputs")
Output = TypeVar("Output")


class Stages:
    """A stage's arguments are all that it may read, and nobody may change its result afterwards.

    Scene tables and arrays are compared by value, and the results of other stages by identity.
    """

    def __init__(self) -> None:
        self._latest: dict[Callable[..., Any], tuple[Any, Any]] = {}

    def run(
        self, stage: Callable[Inputs, Output], *inputs: Inputs.args, **named: Inputs.kwargs
    ) -> Output:
        if stage not in self._latest or not same(self._latest[stage][0], (inputs, named)):
            self._latest.pop(stage, None)  # its memory is free before the next takes its own
            self._latest[stage] = (inputs, named), stage(*inputs, **named)
        output: Output = self._latest[stage][1]
        return output

    def run_again(
        self, stage: Callable[Concatenate[Output | None, Inputs], Output],
        *inputs: Inputs.args, **named: Inputs.kwargs,
    ) -> Output:  # fmt: skip
        """For a stage that is also given its last result, to take over what still holds."""
        earlier, before = self._latest.get(stage, (None, None))
        if earlier is None or not same(earlier, (inputs, named)):
            self._latest[stage] = (inputs, named), stage(before, *inputs, **named)
        output: Output = self._latest[stage][1]
        return output
