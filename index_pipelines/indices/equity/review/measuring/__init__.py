"""Works out the value of every measure and formula on a review's data date.

`evaluation` evaluates a formula, and calls on the other modules: `across` for the functions that compare securities,
`past` and `returns` for a security's history, `parent` for the parent index and `syndicates` for Lloyd's. The plain
measures are in `review/snapshot.py`. `recording` collects the values for the `measures` table. Read `evaluation.py`
first.
"""
