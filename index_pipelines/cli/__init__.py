"""The `index-pipelines` command line.

Read `main.py` first, which lists every command. A command is a function here whose name and parameters are the command
and its options, and whose docstring is its help. It parses its arguments, calls the packages below, and prints the
answer. Heavy imports wait inside each command, so that `--help` starts fast.
"""
