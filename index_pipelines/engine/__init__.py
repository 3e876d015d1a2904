"""An index from its rules and a market to its levels, in memory. The assets run this, and so does everything else."""
