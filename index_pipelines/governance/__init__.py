"""The published record: the gate that decides what is published, the operators' acts, and the audit log.

The runner takes every proposed level to `gate.decide`, so read `gate.py` first, and then `corrections.py`. Commands and
Dagster jobs record acts through `decisions.py`, `rulings.py` and `withdrawing.py`, and the next run applies them.
`audit_log.py` reads the acts back with their effects.
"""
