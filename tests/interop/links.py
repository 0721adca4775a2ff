"""A gateway with any configuration, and what its buses and listeners can be joined to."""

import asyncio
import contextlib
import os
import re
import select
import socket
import subprocess
import tempfile
import threading
import tty
import unittest
from pathlib import Path

from demo import RTUGATE, eventually
from pymodbus.simulator import DataType, SimData, SimDevice

REGISTERS = list(range(1000, 1200))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextlib.contextmanager
def cable():
    """The paths of two serial ports that are wired to each other."""
    (left, left_port), (right, right_port), (stopped, stop) = os.openpty(), os.openpty(), os.pipe()

    def carry():
        while stopped not in (ready := select.select([left, right, stopped], [], [])[0]):
            for end in ready:
                os.write(right if end == left else left, os.read(end, 4096))

    tty.setraw(left_port)
    tty.setraw(right_port)
    thread = threading.Thread(target=carry)
    thread.start()
    try:
        yield os.ttyname(left_port), os.ttyname(right_port)
    finally:
        os.close(stop)
        thread.join()
        for descriptor in (left, left_port, right, right_port, stopped):
            os.close(descriptor)


@contextlib.contextmanager
def pymodbus_device(server_class, **options):
    """A pymodbus server with unit 1, on a thread of its own."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()

    async def start():
        server = server_class(SimDevice(1, [SimData(0, values=REGISTERS, datatype=DataType.REGISTERS)]), **options)
        await server.serve_forever(background=True)
        return server

    try:
        server = asyncio.run_coroutine_threadsafe(start(), loop).result()
        yield
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class LinkTest(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def run_gateway(self, config):
        (self.folder / "rtugate.toml").write_text(config)
        with open(self.folder / "log", "w") as log:
            command = [RTUGATE, "run", "--config", "rtugate.toml"]
            gateway = self.enterContext(subprocess.Popen(command, cwd=self.folder, stderr=log))
        self.addCleanup(gateway.terminate)

    def logged(self, pattern):
        return eventually(lambda: re.search(pattern, (self.folder / "log").read_text()))

    def port_of(self, listener):
        return int(self.logged(rf"listener {listener}: listening on 127\.0\.0\.1:(\d+)\n")[1])

    def check_reads_and_writes(self, client):
        """`client` must reach a `pymodbus_device` as unit 1."""
        self.enterContext(client)
        eventually(lambda: not client.read_holding_registers(0).isError())
        self.assertEqual(client.read_holding_registers(10, count=125).registers, REGISTERS[10:135])
        self.assertFalse(client.write_register(0, 7).isError())
        self.assertFalse(client.write_registers(1, [8, 9]).isError())
        self.assertEqual(client.read_holding_registers(0, count=4).registers, [7, 8, 9, REGISTERS[3]])
        self.assertEqual(client.read_holding_registers(5000).exception_code, 2)
