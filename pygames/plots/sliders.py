"""Show a figure with a slider: live in Jupyter, or drawn in advance for a static page."""

import os
from base64 import b64encode
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from html import escape
from importlib.util import find_spec
from io import BytesIO
from numbers import Real
from typing import Any

from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from pygames.core.errors import ModelError

_SHOW_FRAME = (
    "const box = this.closest('.pygames-slider'), frames = box.querySelectorAll('img');"
    "frames.forEach((frame, k) => frame.style.display = k == this.value ? 'block' : 'none');"
    "const shown = frames[this.value].dataset.value;"
    "box.querySelector('output').textContent = shown;"
    "this.setAttribute('aria-valuetext', shown);"
)


@dataclass(frozen=True, repr=False)
class StaticSlider:
    html: str

    def _repr_html_(self) -> str:
        return self.html


def slider(
    draw: Callable[[Any], Figure],
    values: Iterable[Any],
    *,
    label: str,
    start: Any = None,
    caption: str = "",
    static: bool | None = None,
) -> Any:
    """Show a figure that is redrawn as a slider moves. Leave the result last in a notebook cell.

    Parameters
    ----------
    draw
        Takes one value and returns a new matplotlib figure. Fix its axis limits, so that the
        curves move and the axes do not.
    values
        The slider's stops.
    label, start, caption
        The slider's name, its first position (by default the first value), and a caption. The
        name and the caption are plain text.
    static
        True draws every frame now, as HTML that needs no kernel and no network. False gives an
        ipywidgets slider. By default it is live, unless ``PYGAMES_STATIC`` is set, as in the
        book's build, or ipywidgets is not installed.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from pygames import plots
    >>> def draw(discount):
    ...     figure = Figure(figsize=(4, 2))
    ...     axes = figure.add_subplot(xlabel="Years ahead", ylabel="Weight", ylim=(0, 1))
    ...     axes.plot([discount**years for years in range(30)])
    ...     return figure
    >>> shown = plots.slider(draw, [0.8, 0.95], label="Discount factor", static=True)
    >>> shown.html.count("<img")  # the page holds a frame for each stop
    2
    """
    stops = list(values)
    if not stops or (start is not None and start not in stops):
        raise ModelError(f"A slider needs values, with start among them; got {start!r}, {stops}.")
    first = 0 if start is None else stops.index(start)
    names = [f"{float(stop):g}" if isinstance(stop, Real) else str(stop) for stop in stops]

    @cache
    def frame(position: int) -> bytes:
        figure = draw(stops[position])
        if not isinstance(figure, Figure):
            raise ModelError(f"draw must return the figure it made; got {type(figure).__name__}.")
        image = BytesIO()
        figure.savefig(image, format="png")
        plt.close(figure)
        return image.getvalue()

    if static is None:
        static = bool(os.environ.get("PYGAMES_STATIC")) or find_spec("ipywidgets") is None
    return (_static if static else _live)(frame, names, first, label, caption)


def _static(
    frame: Callable[[int], bytes], names: list[str], first: int, label: str, caption: str
) -> StaticSlider:
    widest = max(map(len, names))  # or the track would change length as it is dragged
    label, caption, names = escape(label), escape(caption), [escape(name) for name in names]
    images = "".join(
        f'<img alt="Figure at {label} {name}" data-value="{name}" '
        f'style="max-width:100%;display:{"block" if position == first else "none"}" '
        f'src="data:image/png;base64,{b64encode(frame(position)).decode()}">'
        for position, name in enumerate(names)
    )
    return StaticSlider(
        '<figure class="pygames-slider">'
        '<label style="display:flex;gap:0 0.8em;align-items:center;margin:0.5em 0">'
        f"<span>{label}</span> "
        f'<input type="range" min="0" max="{len(names) - 1}" value="{first}" autocomplete="off" '
        f'aria-valuetext="{names[first]}" style="flex:1;min-width:0" oninput="{_SHOW_FRAME}">'
        f'<output style="min-width:{widest + 1}ch">{names[first]}</output></label>'
        f"{images}<figcaption>{caption}</figcaption></figure>"
    )


def _live(
    frame: Callable[[int], bytes], names: list[str], first: int, label: str, caption: str
) -> Any:
    import ipywidgets

    control = ipywidgets.SelectionSlider(
        options=[(name, position) for position, name in enumerate(names)],
        value=first,
        description=label,
        style={"description_width": "initial"},
        layout={"width": "90%"},
    )
    # Drawn here, outside any callback, so that an error in `draw` stops the cell.
    layout = {"max_width": "100%", "align_self": "flex-start"}
    image = ipywidgets.Image(value=frame(first), format="png", layout=layout)
    text = ipywidgets.HTML(escape(caption))

    def redraw(change: dict[str, Any]) -> None:
        try:
            image.value, text.value = frame(change["new"]), escape(caption)
            image.layout.visibility = "visible"
        except Exception as error:  # Jupyter would only log it, and leave the last figure showing
            image.layout.visibility = "hidden"
            text.value = escape(f"No figure at {names[change['new']]}: {error!r}")

    control.observe(redraw, names="value")
    return ipywidgets.VBox([control, image, text])
