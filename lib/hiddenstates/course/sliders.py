"""One slider for two readers: a live widget with a kernel, and pre-drawn frames in the book."""

import html
import json
from collections.abc import Callable, Iterable
from typing import Any

from IPython.display import display
from matplotlib.figure import Figure

from hiddenstates.course import figures
from hiddenstates.course.settings import display_mode

MAX_FRAMES = 40  # at about 25 kB each, two sliders and a dozen figures stay under 3 MB
_DPI = 160


def slider(
    draw: Callable[[Any], Figure],
    values: Iterable[Any],
    *,
    label: str,
    caption: str,
    alt: str,
    start: Any = None,
) -> None:
    """Display a figure that changes with a slider.

    With a kernel, `draw` runs each time the slider moves, so do not give its variables new
    meanings in later cells. For the book every frame is drawn in advance, and an exception in
    any of them stops the build.

    Parameters
    ----------
    draw : function
        Takes one value and returns a figure. Fix the axis limits, so that frames compare.
    values : list
        The slider's positions: from 2 to 40 numbers or words.
    label : str
        What the slider sets, in plain text.
    caption, alt : str
        As for `show`.
    start : optional
        The value shown first. The default is the first of `values`.

    Examples
    --------
    >>> def draw(power):
    ...     fig, ax = course.figure("x", "y")
    ...     ax.plot(np.linspace(0, 1) ** power)
    ...     return fig
    >>> course.slider(draw, [1, 2, 3], label="power", caption="Powers bend.", alt="A curve.")
    {'text/plain': '[Slider over power, 3 positions] Powers bend.'}
    """
    label, caption = figures.one_line("label", label), figures.one_line("caption", caption)
    alt, values, mode = figures.one_line("alt", alt), list(values), display_mode()
    if not 2 <= len(values) <= MAX_FRAMES:
        raise ValueError(f"values has {len(values)} entries; give from 2 to {MAX_FRAMES}.")
    if start is not None and start not in values:
        raise ValueError(f"start is {start!r}; give one of the entries of values.")
    first = 0 if start is None else values.index(start)
    names = [f"{value:g}" if isinstance(value, float) else str(value) for value in values]

    def frame(position: int) -> bytes:
        return figures.to_png(draw(values[position]), _DPI)

    if mode == "still":
        figures.show(draw(values[first]), f"{caption} ({label}: {names[first]})", alt=alt)
        return
    if mode == "live":
        display(_widget(frame, names, first, label, alt))
        figures.publish_caption(caption)
        return
    frames = [frame(position) for position in range(len(values))]
    if mode == "book":
        control = _control(frames, names, first, label)
        directive = figures.myst_figure(frames[first], caption, alt, legend=control)
        figures.publish({"text/markdown": directive})
    else:
        figures.publish({"text/plain": f"[Slider over {label}, {len(values)} positions] {caption}"})


def _control(frames: list[bytes], names: list[str], first: int, label: str) -> str:
    """Write the range input and its frames. static/slider.js connects them to the picture."""
    data = json.dumps({"names": names, "frames": [figures.data_uri(png) for png in frames]})
    data = data.replace("<", "\\u003c")
    return (
        f'<div class="hs-slider" hidden><label><span>{html.escape(label)}</span>'
        f'<input type="range" min="0" max="{len(frames) - 1}" value="{first}" autocomplete="off">'
        f'</label><output></output><script type="application/json">{data}</script></div>'
    )


def _widget(
    frame: Callable[[int], bytes], names: list[str], first: int, label: str, alt: str
) -> Any:
    import ipywidgets

    control = ipywidgets.SelectionSlider(
        options=[(name, position) for position, name in enumerate(names)],
        value=first,
        description=label,
        style={"description_width": "initial"},
        layout={"width": f"{figures.DISPLAY_WIDTH}px", "max_width": "95%"},
    )

    def markup(position: int) -> str:
        source, width = figures.data_uri(frame(position)), figures.DISPLAY_WIDTH
        return f'<img src="{source}" alt="{html.escape(alt)}" width="{width}">'

    picture = ipywidgets.HTML(markup(first))

    def redraw(change: dict[str, Any]) -> None:
        try:
            picture.value = markup(change["new"])
        except Exception as error:  # a callback's traceback would go only to the log console
            picture.value = f"<pre>Drawing failed: {html.escape(repr(error))}</pre>"

    control.observe(redraw, names="value")
    return ipywidgets.VBox([control, picture])
