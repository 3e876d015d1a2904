"""What people do to a home's record. The commands and the UI's jobs share these."""
