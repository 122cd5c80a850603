"""Turn a figure into output: a picture in a kernel, a numbered figure in the book, or text."""

import base64
import io
import json
import re
from typing import Any

from IPython.display import display
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from PIL import Image

from hiddenstates.course.settings import display_mode

DISPLAY_WIDTH = 620  # CSS pixels


def show(fig: Figure, caption: str, *, alt: str) -> None:
    """Display a figure with its caption. Labelled lines get a legend above the panels.

    Parameters
    ----------
    fig : matplotlib.figure.Figure
        Every panel needs its axis labels.
    caption : str
        What to see in the figure. Plain text, with maths between dollar signs.
    alt : str
        What the figure looks like, for a reader who cannot see it.

    Examples
    --------
    >>> fig, ax = course.figure("year", "flow")
    >>> course.show(fig, "Nothing has been drawn yet.", alt="Empty axes.")
    {'text/plain': '[Figure] Nothing has been drawn yet.'}
    """
    caption, alt = one_line("caption", caption), one_line("alt", alt)
    mode, png = display_mode(), to_png(fig)
    if mode == "book":
        publish({"text/markdown": myst_figure(png, caption, alt)})
    elif mode in ("live", "still"):
        data, metadata = picture(_encode(png), alt)
        display(data, metadata=metadata, raw=True)
        publish_caption(caption)
    else:
        publish({"text/plain": f"[Figure] {caption}"})


def publish(bundle: dict[str, str]) -> None:
    """Send output to the notebook, by media type."""
    display(bundle, raw=True)


def picture(encoded: str, alt: str) -> tuple[dict[str, str], dict[str, Any]]:
    """Give the data and the metadata of the output that shows a PNG in base 64."""
    options = {"width": DISPLAY_WIDTH, "alt": alt}
    return {"image/png": encoded, "text/plain": alt}, {"image/png": options}


def captioned(markdown: str) -> dict[str, str]:
    """Mark a caption, so that it does not read as the chapter's prose."""
    return {"text/markdown": f"**Figure.** {markdown}"}


def publish_caption(caption: str) -> None:
    """Put a caption under a live figure."""
    publish(captioned(as_markdown(caption)) | {"text/plain": caption})


def one_line(name: str, text: str) -> str:
    """Check that there is some text, and join its lines."""
    if not isinstance(text, str) or not text.strip():
        raise ValueError(f"{name} is {text!r}; give some text.")
    return " ".join(text.split())


def as_markdown(text: str) -> str:
    """Escape whatever Markdown would act on, apart from maths between dollar signs."""
    pieces = re.split(r"(\$[^$\s](?:[^$]*[^$\s\\])?\$)", text)
    pieces[::2] = [re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", piece) for piece in pieces[::2]]
    return "".join(pieces)


def to_png(fig: Figure, dpi: int = 200) -> bytes:
    """Check a figure's labels, add its legend, and draw it as a compact PNG."""
    if not isinstance(fig, Figure):
        raise TypeError(
            f"Expected a figure but got {type(fig).__name__}; pass the figure that "
            "course.figure made, and end a slider's function with `return fig`."
        )
    entries: dict[str, Artist] = {}
    for ax in fig.axes:
        sharers = ax.get_shared_x_axes().get_siblings(ax)
        labelled = ax.get_ylabel() and any(other.get_xlabel() for other in sharers)
        if ax.axison and ax.get_label() != "<colorbar>" and not labelled:
            raise ValueError("fig has an axis with no label; label each one, with its units.")
        if ax.get_legend() is None:
            handles, labels = ax.get_legend_handles_labels()
            entries.update(zip(labels, handles, strict=True))
    if entries and not fig.legends:
        fits_one_row = sum(len(label) + 6 for label in entries) <= 68
        columns = len(entries) if fits_one_row else 2
        fig.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns)

    # A palette of 255 colours looks the same and takes a third of the space.
    image, compact = _draw(fig, dpi), io.BytesIO()
    image.quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(compact, "png")
    return compact.getvalue()


def _draw(fig: Figure, dpi: int) -> Image.Image:
    """Draw a figure once, where savefig would draw it twice."""
    for axis in (axis for ax in fig.axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = sorted(axis.get_view_interval())
        if axis.get_scale() == "log" and high > 1000 * low:
            axis.set_minor_locator(NullLocator())  # dozens of ticks, slow and too close to read
    canvas, before = fig.canvas, fig.dpi
    try:
        fig.set_dpi(dpi)
        pixels, size = FigureCanvasAgg(fig).print_to_buffer()  # type: ignore[no-untyped-call]
    finally:
        fig.set_dpi(before)
        fig.set_canvas(canvas)
    return Image.frombuffer("RGBA", size, pixels).convert("RGB")


def _encode(png: bytes) -> str:
    return base64.b64encode(png).decode()


def data_uri(png: bytes) -> str:
    """Write a picture as an address that contains it."""
    return f"data:image/png;base64,{_encode(png)}"


def myst_figure(png: bytes, caption: str, alt: str, *, legend: str = "") -> str:
    """Write a figure directive, which the book numbers like any other."""
    return (
        f"```{{figure}} {data_uri(png)}\n"
        f":alt: {json.dumps(alt, ensure_ascii=False)}\n"
        ":figclass: hs-figure\n\n"
        f"{as_markdown(caption)}\n\n{legend}\n```"
    )
