"""BACnet's broadcasts, between two network namespaces that reach nothing else."""

import socket
import subprocess
import sys
import unittest

from plant import Plant

PORT = 47808
WHO_IS = bytes.fromhex("810b000c 0120ffff00ff 1008")
I_AM_ROUTER = bytes.fromhex("810b0009 018001004d")


def ip(line, *prefix):
    subprocess.run([*prefix, "ip", *line.split()], check=True)


class Broadcasts(unittest.TestCase):
    def test_in_namespaces(self):
        command = ["unshare", "--map-root-user", "--net", sys.executable, __file__]
        subprocess.run(command, check=True, timeout=300)


class InsideANamespace:
    """The gateway gets a further namespace, and its network only after it has started."""

    def check(self, keys):
        plant = Plant(self, prefix=("unshare", "--net"))
        plant.start(f"[bacnet]\ndevice_id = 1000\nnetwork = 77\n{keys}")
        inside = ("nsenter", "--target", str(plant.gateway.pid), "--net")
        name = f"near{plant.gateway.pid}"
        ip(f"link add {name} type veth peer name far netns {plant.gateway.pid}")
        self.addCleanup(ip, f"link delete {name}")
        ip(f"address add 192.0.2.7/24 dev {name}")
        ip(f"link set {name} up")
        client = self.enterContext(socket.socket(type=socket.SOCK_DGRAM))
        client.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        client.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name.encode())
        client.bind(("", PORT))
        client.settimeout(60)
        ip("address add 192.0.2.1/24 dev far", *inside)
        ip("link set far up", *inside)

        def wait_for_i_am(function):
            missing, others = {1000, 1001, 1002}, []
            while missing:
                datagram, sender = client.recvfrom(2000)
                _, is_i_am, identifier = datagram.partition(b"\x10\x00\xc4")
                if is_i_am and (sender, datagram[1]) == (("192.0.2.1", PORT), function):
                    missing.discard(int.from_bytes(identifier[1:4]))
                others.append(datagram)
            return others

        self.assertIn(I_AM_ROUTER, wait_for_i_am(0x0B))
        for everyone in ("192.0.2.255", "255.255.255.255"):
            client.sendto(WHO_IS, (everyone, PORT))
            wait_for_i_am(0x0A)
        self.assertNotIn("output bacnet: 192", plant.log.read_text())

    def test_on_every_address(self):
        self.check("")

    def test_on_one_address(self):
        self.check("address = '192.0.2.1'")


if __name__ == "__main__":

    class Inside(InsideANamespace, unittest.TestCase):
        pass

    unittest.main(defaultTest="Inside")
