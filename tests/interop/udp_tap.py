"""A UDP relay for one client, which keeps all that its server sends for tshark to judge."""

import socket
import struct
import subprocess
import threading

RAW_IPV4, BACNET_PORT = 101, 47808


class Tap:
    def __init__(self, test, server_port):
        self.server, self.datagrams = ("127.0.0.1", server_port), []
        self.socket = test.enterContext(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(0.1)
        self.port, self.is_open = self.socket.getsockname()[1], True
        thread = threading.Thread(target=self.relay)
        thread.start()
        test.addCleanup(thread.join)
        test.addCleanup(setattr, self, "is_open", False)

    def relay(self):
        client = None
        while self.is_open:
            try:
                datagram, sender = self.socket.recvfrom(2000)
            except TimeoutError:
                continue
            if sender == self.server:
                self.datagrams.append(datagram)
            else:
                client = sender
            self.socket.sendto(datagram, client if sender == self.server else self.server)


def dissect(datagrams, file, wanted):
    """A line for each of the datagrams that passes the display filter."""
    capture = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, RAW_IPV4)
    for datagram in datagrams:
        udp = struct.pack(">4H", BACNET_PORT, BACNET_PORT, 8 + len(datagram), 0) + datagram
        hosts = bytes([127, 0, 0, 1, 127, 0, 0, 2])
        packet = struct.pack(">BBHIBBH", 0x45, 0, 20 + len(udp), 0, 64, socket.IPPROTO_UDP, 0) + hosts + udp
        capture += struct.pack("<4I", 0, 0, len(packet), len(packet)) + packet
    file.write_bytes(capture)
    command = ["tshark", "-nr", file, "-Y", wanted]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
