"""Plans what is due, has it calculated, puts it through the gate and commits it."""
