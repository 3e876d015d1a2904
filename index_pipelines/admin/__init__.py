"""What an operator needs to look after a home: index states, alerts, factsheets, data inspection and backups.

The commands in `cli` and the sensors in `schedules` call these modules, which read the warehouse and ask the runner
what is due. Read `state.py` first: `status`, the UI, the alerts and the reports all show the state that it defines.
"""
