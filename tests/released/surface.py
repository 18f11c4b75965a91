"""What a release offers to programs: signatures, attributes and command flags, as plain data."""

import inspect

import allotment as al
import allotment.gym
from allotment.cli import cli


def _parameters(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]


def names():
    """Each public name, with its parameters if it can be called."""
    found = {}
    for module in (al, al.theory, allotment.gym):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = _parameters(value) if callable(value) else None
            if inspect.isclass(value) and not issubclass(value, Warning):
                for member, item in inspect.getmembers(value):
                    if not member.startswith("_") and not hasattr(
                        allotment.gym.gymnasium.Env, member
                    ):
                        found[f"{path}.{member}"] = _parameters(item) if callable(item) else None
    for env in (allotment.gym.AllotmentEnv, allotment.gym.AllotmentVectorEnv):
        for member in ("reset", "step"):
            found[f"allotment.gym.{env.__name__}.{member}"] = _parameters(getattr(env, member))
    found["allotment.Environment.step"] = _parameters(al.Environment.step)
    return found


def flags():
    """Each flag and argument of each command: whether it is required, and whether it repeats."""
    return {
        f"{name} {flag if flag.startswith('-') else 'ARGUMENT'}": [
            p.required,
            p.multiple or p.nargs < 0,
        ]
        for name, command in cli.commands.items()
        for p in command.params
        for flag in p.opts
    }
