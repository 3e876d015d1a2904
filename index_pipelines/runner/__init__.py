"""Runs indices: plans what is due, has it calculated, takes it through the gate and commits it.

Every run, whether from a command, a schedule or a sensor, reaches `closing.close`, so read `closing.py` first. The flow
for each step of each index is:

  closing.py      picks the steps that are out of date, and makes a work item for each
  work.py         carries a work item out, in this process or on a worker in `cluster`
  pipeline.py     has the index's step calculate
  releasing.py    takes proposed levels to the gate
  committing.py   stores the outcomes that pass their checks
"""
