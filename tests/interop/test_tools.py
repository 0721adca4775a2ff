"""promtool on the metrics and the manual's alert rules, and tshark on a capture."""

import re
import socket
import subprocess
import tempfile
import urllib.request
from pathlib import Path

from demo import RTUGATE, DemoTest, eventually


def output(*command, given=None):
    return subprocess.run(command, input=given, stdout=subprocess.PIPE, text=True, check=True).stdout


class Tools(DemoTest):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def metrics(self):
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{self.http}/metrics") as reply:
            return reply.read().decode()

    def test_the_metrics_pass_the_lint_and_are_those_of_the_manual(self):
        eventually(lambda: all(name in self.metrics() for name in ("map_age_seconds", "celsius", "meter_time_")))
        metrics, manual = self.metrics(), Path("docs/http.md").read_text()
        output("promtool", "check", "metrics", given=metrics)
        # No built-in profile has the last kind of point.
        served = {*re.findall(r"# TYPE (\w+)", metrics), "rtugate_meter_apparent_energy_balance_voltampere_seconds"}
        self.assertEqual(served, set(re.findall(r"rtugate_\w+", manual)))
        rules = self.folder / "rules.yml"
        rules.write_text(Path("docs/monitoring.md").read_text().split("```yaml")[1].split("```")[0])
        output("promtool", "check", "rules", rules)

    def test_a_capture_opens_as_modbus_rtu(self):
        capture = self.folder / "frames.pcap"
        command = [RTUGATE, "trace", "--http", self.http, "--device", "2", "--pcap", capture]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as trace:
            replies = 0
            while replies < 3:
                replies += " < " in next(trace.stdout)
            trace.terminate()
        fields = [f"-e{field}" for field in ("_ws.col.Protocol", "mbrtu.unit_id", "mbrtu.crc16.status", "_ws.col.Info")]
        frames = output("tshark", "-nr", capture, "-ombrtu.crc_verification:TRUE", "-Tfields", *fields).splitlines()
        self.assertGreaterEqual(len(frames), 5)
        for frame in frames:
            self.assertRegex(frame, r"^Modbus RTU\t2\t1\t *(Query|Response).*Read Holding Registers")
        self.assertTrue(any("Query" in frame for frame in frames) and any("Response" in frame for frame in frames))

    def test_a_capture_tells_requests_from_replies_where_their_length_does_not(self):
        capture = self.folder / "frames.pcap"
        command = [RTUGATE, "trace", "--http", self.http, "--device", "1", "--pcap", capture]
        requests = [bytes.fromhex(text) for text in ("06 0100 0001", "11", "2b 0e 01 00")]
        with (
            subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as trace,
            socket.create_connection(("127.0.0.1", self.port)) as master,
        ):
            next(trace.stdout)
            for request in requests:
                master.sendall(bytes([0, 0, 0, 0, 0, len(request) + 1, 1]) + request)
                master.recv(300)
            next(line for line in trace.stdout if "function 43" in line)
            next(line for line in trace.stdout if " < " in line)
            trace.terminate()
        frames = output("tshark", "-nr", capture, "-Y", "modbus.func_code != 3", "-Tfields", "-e_ws.col.Info")
        expected = [(direction, str(request[0])) for request in requests for direction in ("Query", "Response")]
        self.assertEqual(re.findall(r"(\w+):.*Func: +(\d+)", frames), expected)
