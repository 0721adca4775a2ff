"""Runs `rtugate demo` on a free loopback port for a class of tests."""

import os
import re
import subprocess
import time
import unittest

RTUGATE = os.environ["RTUGATE"]


def eventually(attempt, seconds=60):
    """The first result of `attempt` that is true."""
    deadline = time.monotonic() + seconds
    while not (result := attempt()):
        if time.monotonic() > deadline:
            raise AssertionError("gave up waiting")
        time.sleep(0.2)
    return result


class DemoTest(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        command = [RTUGATE, "demo", "--listen", "127.0.0.1:0"]
        demo = cls.enterClassContext(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        cls.addClassCleanup(demo.terminate)
        welcome = ""
        while "Ctrl-C" not in welcome and (line := demo.stdout.readline()):
            welcome += line
        cls.port = int(re.search(r"meters on 127\.0\.0\.1:(\d+)", welcome)[1])
