// What a row's status means, in a few words.

const MEANINGS = new Map(
  Object.entries({
    no_reply: "No answer",
    no_report: "The answer broke off",
    no_relay: "Out of the gateway's reach",
    late_send: "A board was too slow",
    lost_frames: "Too many frames lost",
    inconsistent: "The timestamps disagree",
    implausible: "An impossible result",
    duplicate_address: "Two boards share an address",
    radio_fault: "The gateway's radio is restarting",
    serial_loss: "Data lost on the cable",
    disconnected: "The gateway is disconnected",
    rebooted: "The gateway has restarted",
    host_stalled: "The computer fell behind",
    damaged: "An unreadable row",
    no_distance: "A row without a distance",
    lost: "Lost: its ranges disagree",
    few_anchors: "Too few anchors in reach",
    ambiguous: "Fits more than one place",
    no_range: "Lost: it does not answer",
    tag_limit: "Too many tags to track",
    late: "Its ranges are out of order",
  }),
);

/** Another firmware's own status stays as it is. */
export function inWords(status) {
  return MEANINGS.get(status) ?? status;
}
