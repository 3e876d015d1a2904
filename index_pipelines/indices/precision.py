"""How close two results must be to count as the same."""

# Sums differ in their last digits between machines. A relative difference this small makes no new version of a result,
# and no restatement.
SAME_RESULT = 5e-13
