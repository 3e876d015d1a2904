"""Reads the commands that a refusal suggests, as a user who copies them would."""

import shlex


def suggested_commands(message):
    """Returns the arguments of each suggested command, without the `--home` that a desk adds itself."""
    commands = [shlex.split(line)[1:] for line in message.splitlines() if line.startswith("  index-pipelines load ")]
    return [words[: words.index("--home")] for words in commands]
