"""What leaves the system: client files, summaries, factsheets and intraday levels."""
