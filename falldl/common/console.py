"""Results go to stdout; notes, warnings and progress go to stderr. Nothing is read as markup."""

import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from multiprocessing import parent_process
from typing import Any, TypeVar

T = TypeVar("T")
LOG_INTERVAL_S, REDRAW_INTERVAL_S = 5.0, 0.1


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    note(f"warning: {message}")


def show(value: Any) -> str:
    """Format one value for a table."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if 0 < abs(value) < 1e-3:
            return f"{value:.1e}"
        return f"{value:.4f}" if abs(value) <= 1 else f"{value:,.1f}" if abs(value) >= 100 else f"{value:.4g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(show, value))
    return "".join(c if c.isprintable() else " " for c in str(value))


def print_table(rows: Sequence[Mapping[str, Any]], columns: Sequence[str] | None = None) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    if not rows:
        return
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    columns = columns or list(rows[0])
    for column in columns:
        table.add_column(column, overflow="fold")
    for row in rows:
        table.add_row(*(show(row.get(column)) for column in columns))
    width = None if sys.stdout.isatty() else 220
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


@contextmanager
def progress(title: str, total: int | None, shown: bool = True) -> Iterator[Callable[..., None]]:
    """Yield `advance(status="")`: a bar on a terminal or in a notebook, a line every few seconds in a log."""
    if shown and total != 0 and (in_notebook() or sys.stderr.isatty()):
        with (notebook_bar if in_notebook() else progress_bar)(title, total) as redraw:
            yield redraw
        return

    done, logged = 0, time.monotonic()

    def advance(status: str = "") -> None:
        nonlocal done, logged
        done += 1
        if shown and time.monotonic() - logged >= LOG_INTERVAL_S:
            logged = time.monotonic()
            note(f"{title}: {done}/{total or '?'} {status}".rstrip())

    yield advance


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "ipykernel" in sys.modules else None
    return hasattr(shell, "kernel") and parent_process() is None


@contextmanager
def notebook_bar(title: str, total: int | None) -> Iterator[Callable[..., None]]:
    """One output that is redrawn in place, which needs no widget extension."""
    done, drawn = 0, time.monotonic()

    def bar(status: str = "") -> dict[str, str]:
        words = f"{title}: {done}/{total or '?'} {status}".rstrip()
        share = f' value="{done}" max="{total}"' if total else ""
        return {"text/plain": words, "text/html": f"<progress{share}></progress> {escape(words)}"}

    output = sys.modules["IPython"].display.display(bar(), raw=True, display_id=True)

    def advance(status: str = "") -> None:
        nonlocal done, drawn
        done += 1
        if done == total or time.monotonic() - drawn >= REDRAW_INTERVAL_S:
            output.update(bar(status), raw=True)
            drawn = time.monotonic()

    yield advance
    if not total:
        output.update({"text/plain": ""}, raw=True)


@contextmanager
def progress_bar(title: str, total: int | None) -> Iterator[Callable[..., None]]:
    """Each step redraws the bar. A thread of its own could hold the lock of stderr just as a worker is forked."""
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
    )
    console, drawn = Console(stderr=True), time.monotonic()
    with bars.Progress(*columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=total)

        def advance(status: str = "") -> None:
            nonlocal drawn
            bar.update(task, advance=1, description=f"{title} {status}")
            if time.monotonic() - drawn >= REDRAW_INTERVAL_S:
                bar.refresh()
                drawn = time.monotonic()

        yield advance


def track(items: Iterable[T], title: str, total: int | None) -> Iterator[T]:
    with progress(title, total) as advance:
        for item in items:
            yield item
            advance()


@contextmanager
def silence() -> Iterator[None]:
    """For tools that warn of things which a check of their result settles."""
    disabled = logging.root.manager.disable
    logging.disable(max(disabled, logging.WARNING))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled)
