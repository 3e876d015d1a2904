"""How close two results must be to count as the same."""

# Sums differ in their last digits between machines. That is no new version of a result, and no restatement.
SAME_RESULT = 5e-13
