import os

# Each core already has a test process. Threads of NumPy's and Arrow's own would only wait for one another.
os.environ.setdefault("OMP_NUM_THREADS", "1")
