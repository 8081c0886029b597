"""The command `presorted completion`, and the answers to the scripts that it prints."""

import click
from click.shell_completion import shell_complete

from presorted.cli.options import command, one_of

VARIABLE = "_PRESORTED_COMPLETE"  # A shell sets this to ask for completions.


def complete(root: click.Command, instruction: str) -> int:
    return shell_complete(root, {}, "presorted", VARIABLE, instruction)


@command()
@click.argument("shell", **one_of("bash", "zsh", "fish"))
def completion(shell: str) -> int:
    """Print the script that makes Tab complete commands and options in bash, zsh or fish.

    \b
    In ~/.bashrc:    eval "$(presorted completion bash)"
    In ~/.zshrc:     eval "$(presorted completion zsh)"
    In config.fish:  presorted completion fish | source
    """
    return complete(click.get_current_context().find_root().command, f"{shell}_source")
