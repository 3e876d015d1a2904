"""The rules that move an index between the decisions of its reviews. Each is a step on its timeline."""
