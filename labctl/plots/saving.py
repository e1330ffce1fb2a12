"""Put a figure in a file."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from labctl.outputs import replacing

_UNDATED = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


def save_figure(figure: Figure, path: Path, dpi: int = 200) -> None:
    """Undated, so that one seed gives one file; and with the TrueType fonts that journals ask for."""
    with replacing(path) as draft, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(draft, dpi=dpi, metadata=_UNDATED[path.suffix.lower()])
