import os

# This must come before NumPy. Child processes inherit it.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_sessionstart(session):
    """Compile the kernels once, before the workers and their child processes all need them."""
    if (
        not hasattr(session.config, "workerinput")
        and session.config.getoption("dist", "no") != "no"
    ):
        from rsfsdr.stream.rehearsal import rehearse

        rehearse()
