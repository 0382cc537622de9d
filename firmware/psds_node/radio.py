"""All that the rest of the firmware knows of the radio. A driver for another chip supplies these names."""

from .dw1000 import (
    event_us,
    finish_send,
    heard_others,
    idle,
    incoming,
    listen,
    load,
    mark,
    mark_now,
    mark_sent,
    outgoing,
    pending,
    predict,
    prepare,
    read_diagnostics,
    receive,
    rehearse_receive,
    rx_stamp,
    since_mark_uus,
    start_send,
    start_send_at,
)
from .dw1000_setup import Chip
from .dw1000_tuning import Tuning
