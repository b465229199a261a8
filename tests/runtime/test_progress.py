import errno
import io
import sys

import pytest
from toy_models import Slow, bits

import ratio_uq as ru


@pytest.mark.parametrize("terminal", [False, True])
def test_a_log_that_cannot_be_written_does_not_end_the_run(monkeypatch, terminal):
    class Full(io.StringIO):
        def isatty(self):
            return terminal

        def flush(self):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(sys, "stderr", log := Full())
    assert bits(ru.estimate(Slow(0), tol=0.1, progress=True)) == bits(ru.estimate(Slow(0), tol=0.1))
    assert "samples from level" in log.getvalue()
