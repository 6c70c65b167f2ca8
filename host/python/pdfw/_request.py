"""What a reconstruction is given besides its data, and what comes back."""

import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from . import _arrays, _flags, _inputs, _native
from ._arrays import Floats
from ._messages import Caller
from ._options import File
from ._results import Iterate, Measurement, Reconstruction, Summary

_STEPS = ["tau", "sigma", "alpha", "theta"]


@dataclass
class Request:
    """As the extension module reads it."""

    arguments: list[str]
    init: _native.Array | None
    output: File | None
    report: File | None
    keeps_history: bool
    on_image: Callable[[str, Floats], object] | None
    steps: Callable[[int, float], list[float]] | None
    caller: Caller


def request(
    output: File | None, options: Mapping[str, Any], shaped: Callable[[Floats], Floats]
) -> Request:
    """`shaped` gives a volume the caller's axes."""
    rest, init = dict(options), None
    if not (rest.get("init") is None or _inputs.is_file(rest["init"])):
        init = _arrays.copy_volume("init", rest.pop("init"))
    keeps_history = isinstance(rest.get("history"), bool) and rest.pop("history")
    callback = rest.get("callback")
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback is {callback!r}; give a function that takes a pdfw.Iterate")

    def show(measurement: str, volume: Floats) -> None:
        if callback is not None:
            callback(Iterate(**json.loads(measurement), volume=shaped(volume)))

    return Request(
        arguments=_flags.arguments(_flags.SOLVING, rest),
        init=init,
        output=output,
        report=rest.get("report"),
        keeps_history=keeps_history,
        on_image=None if callback is None else show,
        steps=None if rest.get("steps") is None else _steps(rest["steps"]),
        caller=Caller(rest.get("progress")),
    )


def _steps(function: Any) -> Callable[[int, float], list[float]]:
    if not callable(function):
        raise TypeError(f"steps is {function!r}; give a function of the iteration")
    # A parameter with a default, as in `lambda k, L=2.0:`, keeps it.
    parameters = inspect.signature(function).parameters.values()
    count = min(2, sum(it.default is it.empty for it in parameters))

    def steps(k: int, norm: float) -> list[float]:
        found = function(*(k, norm)[: max(count, 1)])
        if isinstance(found, Mapping):
            found = [found[name] for name in _STEPS]
        numbers = _arrays.real("the result of steps", found)
        if numbers.shape != (4,):
            raise TypeError(f"steps returned {found!r}; return tau, sigma, alpha and theta")
        return [float(number) for number in numbers]

    return steps


def result(text: str, volume: Floats | None, shaped: Callable[[Floats], Floats]) -> Summary:
    summary, lines = json.loads(text)
    history = [Measurement(**line) for line in lines]
    if volume is None:
        return Summary(summary, history=history)
    return Reconstruction(summary, shaped(volume), history=history)
