"""What a serial console mixes with a device's records: a monitor's clock, boot messages, junk."""

import re

from pyclass.formats.batches import Notify

_TIME_OF_DAY = rb"(?:\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d(?:[.:]\d+)?"
_MONITOR_CLOCK = re.compile(
    rb"(?m)^(?:%b -?>(?: |(?=\r?$))|\[%b\] (?![-+]?\d+,\d+(?:\s|$))(?=[^\s,;]+,))"
    % (_TIME_OF_DAY, _TIME_OF_DAY)
)
_LOG_MESSAGE = re.compile(
    r"\s*(?:\x1b\[[\d;]*m)?(?:"
    r"\[ *[\d.]+\] ?\[[A-Z]\]|[EWIDV] \(\d+\) |\[[\d:.,]+\] <\w+> "  # a time and a log level
    r"|[A-Za-z_ ]+(?::[^,:]*, ?\w+)?(?:: ?| )0x[\da-fA-F]+\b"  # a register or an address
    r"|ets [A-Z][a-z]{2} +\d|ESP-ROM:|mode:\w+, clock div"  # Espressif's boot ROM
    r")"
)
_JUNK = re.compile("[\0-\x08\x0e-\x1f\x7f\udc80-\udcff]")  # controls, and bytes that are not UTF-8


class ClockRemover:
    """Takes off the time that a serial monitor writes before each line, with one note."""

    def __init__(self, origin: str, note: Notify) -> None:
        self._origin, self._note, self._noted = origin, note, False

    def remove(self, lines: bytes) -> bytes:
        if b">" not in lines and b"]" not in lines:
            return lines
        lines, count = _MONITOR_CLOCK.subn(b"", lines)
        if count and not self._noted:
            self._noted = True
            self._note(f"{self._origin}: left out the serial monitor's clock before each line")
        return lines


def is_noise(line: str) -> bool:
    """Tell whether a line is a log message, or bytes sent at another baud rate."""
    return _LOG_MESSAGE.match(line) is not None or 4 * len(_JUNK.findall(line)) > len(line.strip())


def leading_junk(line: str) -> str:
    """Return the junk that a port picked up at power-on, just before a device's first line."""
    found = re.match(f"{_JUNK.pattern}+", line)
    return found[0] if found else ""
