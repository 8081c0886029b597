"""The reading of the command line, and the options that several commands share.

Click is made to take values that begin with a dash, and to suggest misspelt names. A job's options
come from their declaration in the spec.
"""

import importlib
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar

import click
from click.shell_completion import CompletionItem

from presorted_worker.spec.errors import InputError, nearest, quoted, unknown
from presorted_worker.spec.forms import FORMS
from presorted_worker.spec.job import JOB_OPTIONS
from presorted_worker.spec.options import Kind, Option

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
    "--order ascending": ("ascending", "asc"),
    "--order descending": ("descending", "desc", "reverse", "reversed"),
}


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


def _meant_option(typed: str, flags: Collection[str]) -> str | None:
    word = typed.lstrip("-").lower().replace("_", "-")
    for flag, names in _OTHER_NAMES.items():
        if word in names and flag.split()[0] in flags:
            return flag
    return nearest(typed, flags)


class Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:  # Tab completion needs the words as they were typed.
            args = self._options_first(ctx, args)
        return super().parse_args(ctx, args)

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
        options: list[str] = []
        arguments: list[str] = []
        words = iter(args)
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
    """A group that imports a command only when it is chosen.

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
        type=PATH if option.kind is Kind.TABLE else None,
        shell_complete=None if option.kind is Kind.TABLE else completing(words),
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
