"""Look after: status, alerts, backups and replays."""
