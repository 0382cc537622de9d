"""Chained and shared rounds and the beacon on the real interpreter, which alone checks viper's types."""

import itertools

import pytest

import psds
from hil_tests.micropython.interpreter import needs_micropython
from hil_tests.micropython.rig import Rig
from hil_tests.micropython.test_firmware import (  # noqa: F401 (two are fixtures)
    TOLERANCE_M,
    compiled,
    flashed,
    interpreter,
    rows_with_locked_heaps,
)
from hil_tests.protocol_rig import plugged_in
from psds.connection.node_settings import NodeSettings
from psds_protocol import air

pytestmark = needs_micropython
PLACES_M = {1: 0.0, 2: 7.5, 3: 12.0, 4: 3.0}


def kinds(sent):
    return [air.Frame.parse(each.frame[: -air.FCS_BYTES]).kind for each in sent]


def test_chained_and_shared_rounds_with_the_heap_locked(tmp_path, compiled):  # noqa: F811
    with Rig(flashed(tmp_path, compiled, 4), PLACES_M.values()) as rig, plugged_in(rig) as url:  # noqa: SIM117
        with psds.connect(url) as network:
            for initiators, n in (((1,), 2), ((4,), 1), ((3, 4), 2)):
                links, sent = [(a, b) for a, b in itertools.product(initiators, (1, 2)) if a != b], []
                rig.air.tap = sent.append
                attempts = network.ranges(links=links, n=n, rate_hz=0, broadcast=True)
                for row in rows_with_locked_heaps(rig, attempts, 3 * len(links)):
                    true_m = abs(PLACES_M[row.initiator] - PLACES_M[row.responder])
                    assert row.distance_m == pytest.approx(true_m, abs=TOLERANCE_M)
                if len(initiators) == 1:
                    assert kinds(sent).count("round_report") > kinds(sent).count("round_answer") + len(links)
            assert "shared_request" in kinds(sent)


def test_anchors_lead_and_follow_a_beacon(tmp_path, compiled):  # noqa: F811
    folders, sent = flashed(tmp_path, compiled, 3), []
    for address, folder in enumerate(folders, 1):
        place_mm = (round(1000 * PLACES_M[address]), 0, 0)
        settings = NodeSettings(address, position_mm=place_mm, beacon_hz=30 * (address == 1))
        (folder / "psds.json").write_text(settings.to_json())
    with Rig(folders, [0.0, 7.5, 12.0]) as rig:
        rig.air.tap = sent.append
        while kinds(sent).count("beacon") < 8:
            assert rig.now_s() < 2
            rig.step()
    frames = [air.Frame.parse(each.frame[: -air.FCS_BYTES]) for each in sent]
    assert {frame.source for frame in frames if frame.kind == "round_request" and frame.body.n == 2} == {1, 2, 3}
