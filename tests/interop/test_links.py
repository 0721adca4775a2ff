"""pymodbus as the device on every kind of bus and as the master on every listener, and mbpoll as a serial master."""

import subprocess

from demo import eventually
from links import LinkTest, cable, free_port, pymodbus_device
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient, ModbusUdpClient
from pymodbus.server import ModbusSerialServer, ModbusTcpServer

LISTENER = "[listen.main]\naddress = '127.0.0.1:0'\n"


class Buses(LinkTest):
    def check(self, bus_keys):
        self.run_gateway(f"{LISTENER}[bus.b]\ntimeout = '10s'\n{bus_keys}")
        self.check_reads_and_writes(ModbusTcpClient("127.0.0.1", port=self.port_of("main"), timeout=30))

    def check_remote(self, protocol, framer):
        port = free_port()
        self.enterContext(pymodbus_device(ModbusTcpServer, address=("127.0.0.1", port), framer=framer))
        self.check(f"remote = '127.0.0.1:{port}'\nprotocol = '{protocol}'")

    def check_serial(self, protocol, framer):
        ours, theirs = self.enterContext(cable())
        self.enterContext(pymodbus_device(ModbusSerialServer, port=theirs, framer=framer, baudrate=19200))
        self.check(f"port = '{ours}'\nbaud = 19200\nprotocol = '{protocol}'")

    def test_tcp(self):
        self.check_remote("tcp", FramerType.SOCKET)

    def test_rtu_over_tcp(self):
        self.check_remote("rtu-over-tcp", FramerType.RTU)

    def test_rtu(self):
        self.check_serial("rtu", FramerType.RTU)

    def test_ascii(self):
        self.check_serial("ascii", FramerType.ASCII)


class Listeners(LinkTest):
    def start(self, listener):
        port = free_port()
        self.enterContext(pymodbus_device(ModbusTcpServer, address=("127.0.0.1", port)))
        self.run_gateway(f"{listener}\n[bus.b]\nremote = '127.0.0.1:{port}'\n[device.d]\naddress = 1")

    def start_serial(self, protocol):
        """Returns the master's port."""
        ours, theirs = self.enterContext(cable())
        self.start(f"[listen.plc]\nport = '{ours}'\nbaud = 19200\nprotocol = '{protocol}'\nreply_deadline = '9s'")
        self.logged("is open at")
        return theirs

    def test_udp(self):
        self.start(f"{LISTENER}protocol = 'udp'")
        self.check_reads_and_writes(ModbusUdpClient("127.0.0.1", port=self.port_of("main"), timeout=30))

    def test_rtu_over_tcp(self):
        self.start(f"{LISTENER}protocol = 'rtu-over-tcp'")
        port = self.port_of("main")
        self.check_reads_and_writes(ModbusTcpClient("127.0.0.1", port=port, framer=FramerType.RTU, timeout=30))

    def test_rtu(self):
        self.check_reads_and_writes(ModbusSerialClient(self.start_serial("rtu"), baudrate=19200, timeout=10))

    def test_ascii(self):
        port = self.start_serial("ascii")
        self.check_reads_and_writes(ModbusSerialClient(port, framer=FramerType.ASCII, baudrate=19200, timeout=10))

    def test_mbpoll_reaches_its_unit_and_hears_nothing_from_another(self):
        port = self.start_serial("rtu")

        def mbpoll(options, *values):
            command = ["mbpoll", "-1", "-0", "-m", "rtu", "-P", "none", *options.split(), port, *values]
            return subprocess.run(
                command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
            ).stdout

        eventually(lambda: "Written 1 references" in mbpoll("-o 10 -a 1 -r 3", "4321"))
        self.assertIn("timed out", mbpoll("-o 1 -a 2"))
        self.assertRegex(mbpoll("-o 10 -a 1 -r 3 -c 2"), r"\[3\]:\s+4321\s+\[4\]:\s+1004")
