"""The record: the gate that decides what is published, people's acts on it, and the audit log."""
