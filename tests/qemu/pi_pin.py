"""The level of a Pi's GPIO pin, from the writes to the BCM2835's registers. QEMU has no pull resistors."""

FUNCTION, SET, CLEAR, PULL, APPLY_PULL = 0x00, 0x1C, 0x28, 0x94, 0x98
OUTPUT, PULL_UP = 1, 2


class PiPin:
    """One of GPIO 0 to 8, which are pulled up at reset."""

    def __init__(self, line: int) -> None:
        self._line = line
        self._is_output = self._is_set = False
        self._pull = self._next_pull = PULL_UP

    def write(self, register: int, value: int) -> None:
        is_meant = value >> self._line & 1
        if register == FUNCTION:
            self._is_output = value >> 3 * self._line & 7 == OUTPUT
        elif register in (SET, CLEAR) and is_meant:
            self._is_set = register == SET
        elif register == PULL:
            self._next_pull = value
        elif register == APPLY_PULL and is_meant:
            self._pull = self._next_pull

    def is_high(self) -> bool:
        return self._is_set if self._is_output else self._pull == PULL_UP
