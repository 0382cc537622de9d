"""The status bits that have the same place and role on both chips, by their DW1000 names, and the radio's states."""

CPLOCK, AAT, TXFRB, TXPRS, TXPHS, TXFRS = 0x02, 0x08, 0x10, 0x20, 0x40, 0x80
RXPRD, RXSFDD, LDEDONE, RXPHD, RXPHE, RXDFR, RXFCG, RXFCE = (1 << bit for bit in range(8, 16))
RXRFSL, RXRFTO, RXPTO, RXSFDTO, HPDWARN, AFFREJ = 1 << 16, 1 << 17, 1 << 21, 1 << 26, 1 << 27, 1 << 29
TX_EVENTS = TXFRB | TXPRS | TXPHS | TXFRS
RX_EVENTS = 0x3_2427_FF08

# Where each event is counted, in bytes from the first counter
COUNTER_OFFSETS = {
    **{RXPHE: 0x00, RXRFSL: 0x02, RXFCG: 0x04, RXFCE: 0x06, AFFREJ: 0x08, RXSFDTO: 0x0C},
    **{RXPTO: 0x0E, RXRFTO: 0x10, TXFRS: 0x12, HPDWARN: 0x14},
}

IDLE, TX_WAIT, RX_WAIT, TX, RX = 1, 2, 3, 4, 5  # as the DW1000 shows them in SYS_STATE
