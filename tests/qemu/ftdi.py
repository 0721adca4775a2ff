"""An FT232R that can hang, with a meter behind it.

QEMU's own `usb-serial` cannot hang: when its character device takes no more, the whole machine stops.
"""

import struct
import threading
import time

from machine import in_background
from meter import Meter
from usbredir import ENDPOINT_IN, ENDPOINT_OUT, PACKET_SIZE, STALL, Bulk, Control, Link

IDENTITY = struct.pack("<HHH", 0x0403, 0x6001, 0x0600)
TO_HOST, VENDOR_REQUEST, GET_DESCRIPTOR = 0x80, 0x40, 6
SET_MODEM_LINES, GET_MODEM_STATUS = 1, 5
SETS_RTS, RTS = 0x200, 0x2
# Heads every packet to the host. It says that the transmitter is empty.
MODEM_STATUS = b"\x01\x60"
LATENCY = 0.016


def string_descriptor(text: str) -> bytes:
    return bytes([2 + 2 * len(text), 3]) + text.encode("utf-16-le")


DESCRIPTORS = {
    0x100: bytes.fromhex("12 01 0002 00 00 00 08") + IDENTITY + bytes.fromhex("01 02 03 01"),
    # The configuration, its interface, and the two bulk endpoints.
    0x200: bytes.fromhex("0902 2000 01 01 00 80 2d  0904 00 00 02 ffffff 00  0705 81 02 4000 00  0705 02 02 4000 00"),
    0x300: bytes.fromhex("04 03 0904"),
    0x301: string_descriptor("Test"),
    0x302: string_descriptor("Hanging"),
    0x303: string_descriptor("B"),
}


class Ftdi:
    """While it hangs, transfers wait until the host cancels them or it recovers."""

    def __init__(self, link: Link) -> None:
        self._received = bytearray()
        self.meter = Meter(self._received.extend)
        self.has_rts = False
        # What the host has tried to send since it began to hang.
        self.offered: set[bytes] = set()
        self._link = link
        self._lock = threading.Lock()
        self._hung: str | None = None
        self._report_at = 0.0

    def plug(self) -> None:
        self._link.plug(IDENTITY)
        in_background(self._serve)

    def hang(self, part: str) -> None:
        """Stops its "output" only, or "everything"."""
        with self._lock:
            self._hung, self.offered = part, set()

    def recover(self) -> None:
        with self._lock:
            self._hung = None
            self._advance()

    def _serve(self) -> None:
        while True:
            self._link.has_news(within=LATENCY)
            with self._lock:
                self._advance()

    def _advance(self) -> None:
        self._link.catch_up()
        for transfer in list(self._link.waiting):
            if isinstance(transfer, Bulk) and transfer.endpoint == ENDPOINT_OUT:
                self._transmit(transfer)
            elif isinstance(transfer, Control) and self._hung != "everything":
                self._control(transfer)
        if self._hung != "everything" and time.monotonic() >= self._report_at:
            self._report()

    def _report(self) -> None:
        if reading := next((it for it in self._link.waiting if it.endpoint == ENDPOINT_IN), None):
            self._report_at = time.monotonic() + LATENCY
            room = PACKET_SIZE - len(MODEM_STATUS)
            self._link.finish(reading, data=MODEM_STATUS + self._received[:room])
            del self._received[:room]

    def _transmit(self, transfer: Bulk) -> None:
        if self._hung:
            self.offered.add(transfer.data)
        else:
            self.meter.receive(transfer.data)
            self._link.finish(transfer)

    def _control(self, transfer: Control) -> None:
        kind = transfer.request_type & (TO_HOST | VENDOR_REQUEST), transfer.request
        data = bytes(transfer.length if transfer.request_type & TO_HOST else 0)
        if kind == (VENDOR_REQUEST, SET_MODEM_LINES) and transfer.value & SETS_RTS:
            self.has_rts = bool(transfer.value & RTS)
        elif kind == (TO_HOST | VENDOR_REQUEST, GET_MODEM_STATUS):
            data = MODEM_STATUS
        elif kind == (TO_HOST, GET_DESCRIPTOR):
            if transfer.value not in DESCRIPTORS:
                return self._link.finish(transfer, STALL)
            data = DESCRIPTORS[transfer.value]
        self._link.finish(transfer, data=data[: transfer.length])
