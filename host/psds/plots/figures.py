"""Saving a figure. matplotlib is slow to import, so only code that draws imports this."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from psds.files.output import WholeWriter
from psds.files.saving import check_picture

__all__ = ["check_picture", "picture"]


@contextlib.contextmanager
def picture(path: Path, overwrite: bool, width_in: float, height_in: float) -> Iterator[Figure]:
    """A figure that is saved at the end of the block. Text in it is never read as mathematics."""
    with matplotlib.rc_context(
        {
            "text.parse_math": False,
            "text.usetex": False,
            "font.size": 9,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.formatter.useoffset": False,
            "axes.grid": True,
            "axes.axisbelow": True,
            "grid.alpha": 0.3,
        }
    ):
        figure = Figure((width_in, height_in), layout="constrained")
        yield figure
        content = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(content, format=path.suffix.lower().lstrip("."), dpi=110)
    with contextlib.closing(WholeWriter(path, overwrite)) as out:
        out.write(content.getvalue())
