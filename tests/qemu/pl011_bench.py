"""The outside of tests/qemu/pl011: a meter, and a logic analyser that is made of QEMU's trace.

Usage: pl011_bench.py LOG TRACE QEMU...
"""

import re
import sys
import threading
import time
from pathlib import Path

from machine import Machine
from meter import REQUEST_LENGTH
from pi_pin import PiPin

DATA_REGISTER, CONTROL_REGISTER = 0x00, 0x30
CONTROL_RTS = 1 << 11
GPIO_LINE = 5
REGISTER_WRITE = re.compile(r"addr \w+(\w{3}) value (\w+) size \d name '(pl011|bcm2835_gpio)'")
PL061_OUTPUT = re.compile(rf"pl061_set_output \S+ setting output {GPIO_LINE} to (\d)")

# In a recording, + and - are the RS485 driver going on and off, and b is a byte sent.
FRAMES = rf"(\+b{{{REQUEST_LENGTH}}}-)+"


class Analyser:
    """Each check returns what it saw if that is wrong, and then starts a new recording."""

    def __init__(self, trace: Path) -> None:
        trace.write_text("")
        self._trace = trace.open()
        self._unfinished_line = ""
        self._lock = threading.Lock()
        self._pi_pin = PiPin(GPIO_LINE)
        self._levels = {"rts": False, "gpio": False}
        self._pin, self._on_level = "none", True
        self._recording = self._driver()

    def watch(self, pin: str, on_level: str) -> None:
        """Takes the driver to be on while "gpio" is high or "rts" asserted (1), or while it is not (0).

        With "none", it is never on.
        """
        with self._lock:
            self._catch_up()
            self._pin, self._on_level = pin, on_level == "1"
            self._recording = self._driver()

    def switched_around_frames(self) -> str | None:
        # A pin may start at the wrong level, and the kernel asserts RTS at every open.
        return self._expect(rf"[-+]*-{FRAMES}")

    def stayed_off(self) -> str | None:
        return self._expect("-")

    def went_off(self) -> str | None:
        return self._expect(r"\+-")

    def is_driving(self) -> bool:
        with self._lock:
            self._catch_up()
            return self._driver() == "+"

    def _expect(self, pattern: str) -> str | None:
        with self._lock:
            self._catch_up()
            recording, self._recording = self._recording, self._driver()
        return None if re.fullmatch(pattern, recording) else f"the recording is {recording[:200]}"

    def _catch_up(self) -> None:
        *events, self._unfinished_line = (self._unfinished_line + self._trace.read()).split("\n")
        for event in events:
            before = self._driver()
            if match := PL061_OUTPUT.search(event):
                self._levels["gpio"] = match[1] == "1"
            elif match := REGISTER_WRITE.search(event):
                self._write(match[3], int(match[1], 16), int(match[2], 16))
            if self._driver() != before:
                self._recording += self._driver()

    def _write(self, device: str, register: int, value: int) -> None:
        if device == "bcm2835_gpio":
            self._pi_pin.write(register, value)
            self._levels["gpio"] = self._pi_pin.is_high()
        elif register == DATA_REGISTER:
            self._recording += "b"
        elif register == CONTROL_REGISTER:
            self._levels["rts"] = bool(value & CONTROL_RTS)

    def _driver(self) -> str:
        return "+" if self._levels.get(self._pin) == self._on_level else "-"


def main() -> None:
    log, trace, *qemu = sys.argv[1:]
    machine = Machine([*qemu, "-D", trace, "-trace", "memory_region_ops_write", "-trace", "pl061_set_output"])
    analyser = Analyser(Path(trace))
    meter = machine.connect_meter("meter")
    send = meter.send

    # As on a real bus, no reply gets through while the gateway drives it.
    def send_once_free(reply: bytes) -> None:
        while analyser.is_driving():
            time.sleep(0.01)
        send(reply)

    meter.send = send_once_free
    machine.run(Path(log), analyser)


if __name__ == "__main__":
    main()
