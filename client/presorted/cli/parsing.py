"""This module makes Click take values that begin with a dash, and suggest misspelt names."""

import importlib
from collections.abc import Callable, Collection, Mapping
from typing import Any

import click
from click.shell_completion import CompletionItem

from presorted_worker.spec.errors import InputError, nearest, unknown

_OTHER_NAMES = {  # People try these names for an option, though they are not spelled like it.
    "-n": (
        "n",
        "rows",
        "nrows",
        "n-rows",
        "num-rows",
        "row-count",
        "num",
        "number",
        "count",
        "size",
    ),
    "--out": ("dir", "path", "dest", "destination"),
    "--with": ("columns", "with-column", "with-columns"),
    "--concurrency": ("threads", "jobs", "workers"),
    "--overwrite": ("force",),
    "--seed": ("random-state",),
}


def _meant_option(typed: str, flags: Collection[str]) -> str | None:
    word = typed.lstrip("-").lower().replace("_", "-")
    for flag, names in _OTHER_NAMES.items():
        if word in names and flag in flags:
            return flag
    return nearest(typed, flags)


class Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        completing = ctx.resilient_parsing
        return super().parse_args(ctx, args if completing else self._options_first(ctx, args))

    def _options_first(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Return the words in a new order: the options, then `--`, then the arguments.

        Click alone takes the expression `-x^2` for options, and `--out --json` for a folder.
        """
        value_counts = {
            flag: 0 if each.is_flag else each.nargs
            for each in self.get_params(ctx)
            if isinstance(each, click.Option)
            for flag in each.opts
        }
        options, arguments, words = list[str](), list[str](), iter(args)
        for word in words:
            flag, equals, value = word.partition("=")
            if word == "--":
                arguments += words
            elif count := value_counts.get(flag):
                attached = [value] if equals else []
                following = [next(words, "--") for _ in range(count - len(attached))]
                if any(each in value_counts or each.startswith("--") for each in following):
                    needed = "a value" if count == 1 else f"{count} values"
                    raise click.UsageError(f"{flag} needs {needed}", ctx)
                options += [flag, *attached, *following]
            # The value may be attached, as in -n5.
            elif flag in value_counts or value_counts.get(word[:2]):
                options.append(word)
            elif word.startswith("--"):
                raise unknown("option", flag, value_counts, guess=_meant_option)
            else:
                arguments.append(word)
        return [*options, "--", *arguments]


def command(name: str | None = None) -> Callable[[Callable[..., int | None]], Command]:
    """Declare a command. Its docstring is its help, and what it returns is the exit code."""
    return click.command(name, cls=Command)


class Group(click.Group):
    """This group imports a command only when it is chosen.

    `table` has a (`module:function` within this package, summary) for each name.
    """

    def __init__(self, table: Mapping[str, tuple[str, str]], **settings: Any) -> None:
        super().__init__(invoke_without_command=True, no_args_is_help=False, **settings)
        self._table = table

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._table)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self._table:
            module, function = self._table[cmd_name][0].split(":")
            found: click.Command = getattr(
                importlib.import_module(f"presorted.cli.{module}"), function
            )
            return found
        if ctx.resilient_parsing:
            return None
        raise unknown("command" if ctx.parent is None else "action", cmd_name, self._table)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in self._table.items()])

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        return [
            CompletionItem(name, help=summary)
            for name, (_, summary) in self._table.items()
            if name.startswith(incomplete)
        ] + click.Command.shell_complete(self, ctx, incomplete)


def missing(name: str) -> click.UsageError:
    return click.UsageError(f"this is required: {name}", click.get_current_context(silent=True))


def usage_error(error: click.UsageError, program: str) -> InputError:
    """Return an error that says in one line what Click would say in four."""
    ctx = error.ctx
    if isinstance(error, click.NoSuchOption) and ctx:
        options = [each for each in ctx.command.get_params(ctx) if isinstance(each, click.Option)]
        return unknown("option", error.option_name, [flag for o in options for flag in o.opts])
    if isinstance(error, click.MissingParameter) and (parameter := error.param):
        is_option = isinstance(parameter, click.Option)
        error = missing(parameter.opts[0] if is_option else parameter.human_readable_name)
    cause = " ".join(error.format_message().split()).rstrip(".")
    path = ctx.command_path if ctx else program
    return InputError(f"{cause[:1].lower()}{cause[1:]}; see {path} --help")
