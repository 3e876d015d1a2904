"""Each kind of index as one registered class, which ties its calculation to the store, the gate and the reports."""
