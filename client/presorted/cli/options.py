"""This module holds the options that several commands share.

A job's options come from their declaration in the spec.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click
from click.shell_completion import CompletionItem

from presorted_worker.spec.errors import InputError, quoted, unknown
from presorted_worker.spec.forms import FORMS
from presorted_worker.spec.job import JOB_OPTIONS
from presorted_worker.spec.options import Kind, Option

Handler = TypeVar("Handler", bound=Callable[..., Any])

# This tells a shell to complete a path. Whatever opens the path judges it.
PATH = click.Path(readable=False)

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
broker_option = click.option(
    "--broker", metavar="URL", help="redis://, rediss:// or unix:// (or PRESORTED_BROKER)."
)
concurrency_option = click.option(
    "--concurrency", metavar="N", help="Parts built at once (default: all CPUs)."
)


def completing(words: Sequence[str]) -> Callable[[Any, Any, str], list[CompletionItem]]:
    """Return a `shell_complete` function that offers these words."""
    return lambda _ctx, _param, start: [CompletionItem(w) for w in words if w.startswith(start)]


def one_of(*words: str) -> dict[str, Any]:
    """Return the settings of an option or argument that takes one of `words`."""

    def check(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
        if value is not None and value not in words:
            raise unknown(str(param.name), value, words)
        return value

    return {"callback": check, "shell_complete": completing(words), "metavar": "|".join(words)}


def _flag(option: Option) -> str:
    if option.kind is Kind.COLUMNS:
        return "--with"
    return ("-" if len(option.name) == 1 else "--") + option.name.replace("_", "-")


def _columns(declarations: Sequence[str]) -> dict[str, str]:
    columns = {}
    for text in declarations:
        name, equals, form = (part.strip() for part in text.partition("="))
        if not (name and equals and form) or name.count("(") > name.count(")"):
            raise InputError(
                f"--with must be 'NAME = VALUE', such as 'size = normal', not {quoted(text)}"
            )
        if name in columns:
            raise InputError(f"the column {quoted(name)} is given twice")
        columns[name] = form
    return columns


def _click_option(option: Option, need_n: bool) -> Callable[[Handler], Handler]:
    def collect(ctx: click.Context, _: click.Parameter, value: Any) -> None:
        job = ctx.params.setdefault("job", {})
        if value not in (None, False, ()):
            job[option.name] = _columns(value) if option.kind is Kind.COLUMNS else value

    default = f" (default: {option.default})" if isinstance(option.default, str) else ""
    words = list(FORMS) if option.kind is Kind.DISTRIBUTION else option.choices
    return click.option(
        _flag(option),
        option.name,
        is_flag=option.kind is Kind.FLAG or None,  # False would make its value optional
        multiple=option.kind is Kind.COLUMNS,
        nargs=2 if option.kind is Kind.BOUNDS else 1,
        required=need_n and option.name == "n",
        metavar=option.metavar or "|".join(option.choices) or None,
        help=f"{option.help[0].upper()}{option.help[1:]}{default}.",
        shell_complete=completing(words),
        expose_value=False,
        callback=collect,
    )


def job_options(
    options: Sequence[Option] = JOB_OPTIONS, *, need_n: bool = True
) -> Callable[[Handler], Handler]:
    """Add `options` to a command. Its handler gets those that were given as one dict, `job`."""

    def decorate(handler: Handler) -> Handler:
        for option in reversed(options):
            handler = _click_option(option, need_n)(handler)
        return handler

    return decorate
