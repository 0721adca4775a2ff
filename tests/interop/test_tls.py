"""pymodbus as a master over TLS, and openssl for the handshakes that are refused."""

import select
import socket
import ssl
import subprocess

from demo import RTUGATE, eventually
from links import LinkTest, free_port, pymodbus_device
from pymodbus.client import ModbusTlsClient
from pymodbus.server import ModbusTcpServer

ROLE = "1.3.6.1.4.1.50316.802.1"
LEAF = "basicConstraints=CA:FALSE"
NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout other.key -subj /CN=other"


class Tls(LinkTest):
    def setUp(self):
        super().setUp()
        for options in ([], ["--client", "viewer", "--role", "viewer"]):
            subprocess.run([RTUGATE, "certificate", self.folder, *options], stdout=subprocess.DEVNULL, check=True)

    def start(self, name="server"):
        port = free_port()
        self.enterContext(pymodbus_device(ModbusTcpServer, address=("127.0.0.1", port)))
        self.run_gateway(
            f"bus.b.remote = '127.0.0.1:{port}'\n[listen.main]\naddress = '127.0.0.1:0'\nwrite_roles = ['operator']\n"
            f"certificate = '{name}.pem'\nkey = '{name}.key'\nclient_ca = 'ca.pem'\ncrl = 'crl.pem'"
        )
        self.port = self.port_of("main")

    def openssl(self, line):
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.run(
            ["openssl", *line.split()], cwd=self.folder, text=True, check=False, timeout=60, **options
        ).stdout

    def sign(self, *extensions, key=NEW_KEY, signer="-CA ca.pem -CAkey ca.key"):
        self.openssl(f"req -x509 {key} {signer} -out other.pem " + " ".join(f"-addext {it}" for it in extensions))

    def handshake(self, options):
        return self.openssl(f"s_client -connect 127.0.0.1:{self.port} -CAfile ca.pem -verify_return_error {options}")

    def client(self, name, version):
        context = ssl.create_default_context(cafile=self.folder / "ca.pem")
        context.load_cert_chain(self.folder / f"{name}.pem", self.folder / f"{name}.key")
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        context.check_hostname, context.maximum_version = False, version
        return ModbusTlsClient("127.0.0.1", port=self.port, sslctx=context, timeout=30)

    def check_roles(self, version):
        self.start()
        self.check_reads_and_writes(self.client("client", version))
        with self.client("viewer", version) as viewer:
            self.assertEqual(viewer.write_register(0, 1).exception_code, 1)
            self.assertEqual(viewer.read_holding_registers(0).registers, [7])

    def test_roles_hold_over_tls_1_2(self):
        self.check_roles(ssl.TLSVersion.TLSv1_2)

    def test_roles_hold_over_tls_1_3(self):
        self.check_roles(ssl.TLSVersion.TLSv1_3)

    def test_writes_before_a_close_are_carried_out(self):
        self.start()
        with self.client("client", ssl.TLSVersion.TLSv1_3) as reader:
            eventually(lambda: not reader.read_holding_registers(0).isError())
            with self.client("client", ssl.TLSVersion.TLSv1_3) as writer:
                unread = select.select([writer.socket], [], [], 0.2)[0]
                self.assertFalse(unread, "it would turn a plain close into a reset, which takes writes back")
                writer.socket.sendall(b"".join(bytes([0, at, 0, 0, 0, 6, 1, 6, 0, at, 0, 5]) for at in range(9)))
                # So would a reply that came before the close, were this process held up here.
                writer.socket.shutdown(socket.SHUT_WR)
            eventually(lambda: reader.read_holding_registers(0, count=9).registers == [5] * 9)

    def check_cipher(self, cipher):
        options = f"-tls1_2 -cert client.pem -key client.key -cipher {cipher}"
        self.assertIn(f"New, TLSv1.2, Cipher is {cipher}", self.handshake(f"{options} -sess_out session"))
        self.assertIn("Reused, TLSv1.2", self.handshake(f"{options} -sess_in session"))

    def test_the_standards_cipher_for_an_elliptic_key(self):
        self.start()
        self.check_cipher("ECDHE-ECDSA-AES128-GCM-SHA256")

    def test_the_standards_cipher_for_an_rsa_key(self):
        self.sign(LEAF, key="-newkey rsa:2048 -nodes -keyout other.key -subj /CN=other")
        self.start("other")
        self.check_cipher("ECDHE-RSA-AES128-GCM-SHA256")

    def check_refusal(self, cause, options="-cert other.pem -key other.key", ending="alert"):
        self.start()
        self.assertIn(ending, self.handshake(f"-ign_eof {options}"))
        self.logged(f"the TLS handshake with 127.0.0.1 failed: .*{cause}")

    def test_no_certificate_is_refused(self):
        self.check_refusal("no certificate", "")

    def test_tls_1_1_is_refused(self):
        self.check_refusal("offers no TLS 1.2", "-tls1_1 -cipher ALL:@SECLEVEL=0")

    def test_an_old_cipher_is_refused(self):
        self.check_refusal("no cipher in common", "-tls1_2 -cipher AES128-SHA256")

    def test_a_stranger_is_refused(self):
        self.sign(LEAF, signer="")
        self.check_refusal("not signed by a trusted authority")

    def test_an_authority_is_refused(self):
        self.sign("basicConstraints=CA:TRUE")
        self.check_refusal("CA:FALSE")

    def test_a_critical_role_is_refused(self):
        self.sign(LEAF, f"{ROLE}=critical,ASN1:UTF8String:operator")
        self.check_refusal("marked critical")

    def test_a_role_of_another_type_is_refused(self):
        self.sign(LEAF, f"{ROLE}=ASN1:IA5String:operator")
        self.check_refusal("role in its certificate", ending="closed")

    def test_a_revoked_client_is_refused(self):
        subprocess.run(
            [RTUGATE, "certificate", self.folder, "--revoke", "viewer"], stdout=subprocess.DEVNULL, check=True
        )
        self.check_refusal("revoked", "-cert viewer.pem -key viewer.key")
