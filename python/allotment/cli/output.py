"""Options and output that the subcommands share."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from allotment.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _check_plot_path(_context: click.Context, _option: click.Parameter, path: Path | None) -> Any:
    """Refuse a plot that cannot be saved before the work starts, not after it."""
    if path is not None:
        require("matplotlib", "plot").use("agg")
        if path.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise click.BadParameter(f"{path} must end in .png, .svg or .pdf")
        if not path.parent.is_dir():
            raise click.BadParameter(f"the folder {path.parent} does not exist")
    return path


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, not tables.")
plot_option = click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_check_plot_path,
    help="Save a plot to this .png, .svg or .pdf file.",
)


def save_plot(drawn: Axes | Figure, path: Path) -> None:
    figure: Any = drawn.figure
    figure.savefig(path, dpi=150)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    """Print strict JSON, in which an infinite or undefined number is null."""
    click.echo(json.dumps(_plain(value), indent=2, allow_nan=False))
