"""What the first two boards did during one exchange, for tuning the firmware."""

from collections.abc import Iterator

from hil_tests.pico.rig import Happening, Rig
from psds.sim.dw1000.registers import touched
from psds_protocol.air import FCS_BYTES, Frame

_COLUMN = 62
_SHOWN_BYTES = 8


def timeline(rig: Rig, start_ns: float, end_ns: float) -> Iterator[str]:
    """Each node has a column: the processor's time since its last event, the event's length, and the event."""
    rows = []
    for column, node in enumerate(rig.nodes[:2]):
        last_ns = start_ns
        for event in sorted(event for event in node.log if start_ns <= event.start_ns < end_ns):
            lengths = f"+{(event.start_ns - last_ns) / 1000:<4.0f}{(event.end_ns - event.start_ns) / 1000:3.0f}"
            rows.append((event.start_ns, f"{'':{column * _COLUMN}}{lengths} {_describe(event)}"))
            last_ns = event.end_ns
    for sent in rig.frames:
        if start_ns <= sent.start_ps / 1000 < end_ns:
            frame = Frame.parse(sent.frame[:-FCS_BYTES])
            name = f"{frame.kind} from {frame.source}, {len(sent.frame)} bytes"
            rows += [(sent.start_ps / 1000, f"==== on air: {name}"), (sent.end_ps / 1000, "==== off air")]
    yield f"{'µs':>7}  {'node 1: gap, length (µs), event':{_COLUMN}}node 2"
    for time_ns, text in sorted(rows):
        yield f"{(time_ns - start_ns) / 1000:7.0f}  {text}"


def _describe(event: Happening) -> str:
    if event.what != "spi":
        return "IRQ rises" if event.what == "irq" else f"USB packet of {len(event.sent)} bytes"
    first, second, third = event.sent[:3].ljust(3, b"\0")
    if not first & 0x40:
        header, offset = 1, 0
    else:
        header, offset = (2, second) if second < 0x80 else (3, second & 0x7F | third << 7)
    writing = first & 0x80
    data = (event.sent if writing else event.received)[header:]
    name = next(iter(touched(first & 0x3F, offset, 1)[0]), "")
    shown = data[:_SHOWN_BYTES].hex() + (f"… ({len(data)})" if len(data) > _SHOWN_BYTES else "")
    return f"{'W' if writing else 'R'} {first & 0x3F:02X}:{offset:02X} {name} {shown}"
