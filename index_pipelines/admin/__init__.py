"""What an operator needs to look after a home: states, alerts, data inspection and backups."""
