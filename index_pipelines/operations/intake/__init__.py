"""Take in: loads, withdrawals and the inbox."""
