"""Measurements as Markdown tables and a figure."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path
from textwrap import fill

from matplotlib import pyplot as plt
from matplotlib.ticker import LogLocator, NullFormatter

from benchmarks.timing import Growth, Ratio
from pygames import plots

FOLDER = Path(__file__).parents[1] / "book" / "reference" / "measured"


def ratio_table(ratios: list[Ratio]) -> str:
    rows = [
        [each.work, _time(each.ours), each.baseline, _time(each.theirs), *_judged(each)]
        for each in ratios
    ]
    return table(["Work", "Time", "Baseline", "Its time", "Ratio", "Target"], rows)


def limit_table(limits: list[tuple[str, float, float | None, str]]) -> str:
    rows = [
        [work, f"{_figure(value)} {unit}", _verdict(f"under {most:,} {unit}", value < most)]
        if most
        else [work, f"{_figure(value)} {unit}", ""]
        for work, value, most, unit in limits
    ]
    return table(["Work", "Measured", "Target"], rows)


def growth_table(growth: list[Growth]) -> str:
    rows = [
        [work * (place == 0), each.label, _time(each.seconds), _figure(each.megabytes)]
        for work, series in _series(growth).items()
        for place, each in enumerate(series)
    ]
    return table(["Work", "Size", "Time", "Memory, MB"], rows)


def estimator_table(estimators: list[tuple[str, float, float]]) -> str:
    rows = [[name, _time(seconds), _figure(megabytes)] for name, seconds, megabytes in estimators]
    return table(["Method", "Time", "Memory, MB"], rows)


def write(pages: dict[str, str], growth: list[Growth]) -> None:
    FOLDER.mkdir(exist_ok=True)
    for name, text in pages.items():
        (FOLDER / f"{name}.md").write_text(text + "\n", encoding="utf-8")
    plots.use_style()
    series = _series(growth)
    figure, rows = plt.subplots(len(series), 2, figsize=(7, 1.9 * len(series)), squeeze=False)
    for (work, points), (left, right) in zip(series.items(), rows, strict=True):
        sizes = [each.size for each in points]
        left.loglog(sizes, [each.seconds for each in points], "o-")
        right.loglog(sizes, [each.megabytes for each in points], "s-", color="C1")
        left.set_title(fill(_capitalised(work), 45), loc="left")
        for axes, measure in (left, "seconds"), (right, "megabytes"):
            axes.set(xlabel=points[0].unit, ylabel=measure)
            # At least a factor of ten, or noise looks like growth and the labels crowd.
            low, high = axes.get_ylim()
            room = max(1, 10 * low / high) ** 0.5
            axes.set_ylim(low / room, high * room)
            for axis in axes.xaxis, axes.yaxis:
                low, high = axis.get_view_interval()
                axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
                axis.set_major_formatter(lambda value, _: _figure(value).removesuffix(".0"))
                axis.set_minor_formatter(NullFormatter())
    figure.savefig(FOLDER / "growth.png")


def _series(growth: list[Growth]) -> dict[str, list[Growth]]:
    return {work: list(points) for work, points in groupby(growth, lambda each: each.work)}


def _judged(each: Ratio) -> tuple[str, str]:
    ratio = each.ours / each.theirs
    if each.at_most is not None:
        target = _verdict(f"at most {each.at_most:g}×", ratio <= each.at_most)
        return f"{ratio:.2f}× as long", target
    floor = each.faster_by
    target = _verdict(f"at least {floor:g}×", 1 / ratio >= floor) if floor else ""
    return f"{_figure(1 / ratio)}× as fast", target


def _verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else '**missed**'}"


def _time(seconds: float) -> str:
    for unit, size in ("s", 1), ("ms", 1e-3), ("µs", 1e-6):
        if seconds >= size:
            return f"{_figure(seconds / size)}\N{NO-BREAK SPACE}{unit}"
    return f"{_figure(seconds * 1e9)}\N{NO-BREAK SPACE}ns"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}" if value >= 2 else f"{value:.3g}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = [[_capitalised(first), *rest] for first, *rest in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *body])


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
