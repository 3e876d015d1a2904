"""Reads users' files, and loads them into a home by command or through the inbox."""
