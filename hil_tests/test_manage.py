"""psds set and psds doctor --node: changes need the key, cannot be replayed, and never strand a node."""

import contextlib
import json
import re
from dataclasses import replace
from random import Random

import pytest

from hil_tests.commands import distances_m, refusal, rows_of, run
from hil_tests.scenes import node
from psds.connection import site_key
from psds.connection.management import ManagedNode, parse_answer, status_from
from psds.connection.node_settings import NodeSettings
from psds.connection.ports import open_port
from psds.core.errors import PsdsError
from psds.live import network
from psds.live.managing import find_nodes
from psds.live.stored_positions import disagreements
from psds.sim.faults import Fault
from psds_protocol import management
from psds_protocol.session import key_id


class Site:
    """Simulated nodes with one key, which stay on from one command to the next."""

    def __init__(self, url, key, cable):
        self.url, self.key, self.world = url, key, cable.world

    def set(self, *arguments):
        return run("set", "--port", self.url, "--key", self.key, *arguments)

    def stored(self, address):
        return NodeSettings.from_json(self.world.board(address).files["psds.json"])

    def channels(self):
        """Of each node: as stored, and as in use."""
        in_use = [board.firmware.load("board.identity").settings.channel for board in self.world.boards]
        return [self.stored(board.node.address).radio.channel for board in self.world.boards], in_use

    def heard(self):
        return {int(row["address"]): row["name"] for row in rows_of("scan", "--port", self.url)}

    def strike(self, kind, **keys):
        self.world.saboteur.add(Fault(kind, self.world.now_s, **keys))

    @contextlib.contextmanager
    def nodes(self):
        with network.connect(self.url) as connected:
            yield find_nodes(connected)


@pytest.fixture
def site(sim_url, tmp_path, monkeypatch):
    key = tmp_path / "site.key"
    monkeypatch.setattr(site_key, "named", key)
    with contextlib.ExitStack() as stack:

        def make(*nodes, **parameters):
            url = sim_url(*(nodes or (node(1), node(2, 3.0), node(3, 7.0, board="pico"))), key=key, **parameters)
            return Site(url, key, stack.enter_context(contextlib.closing(open_port(f"{url}&node=2", 0.1))))

        yield make


def renamed(stored, name):
    return replace(NodeSettings.from_json(stored), name=name).to_json().encode()


def test_a_change_is_stored_shown_and_outlasts_a_power_cut(site):
    site = site()
    result = site.set("--node", 2, "--name", "door", "--position", "3,0,1.5", "--delay", 40, "--tx-power", -3)
    assert result.exit_code == 0, result.stderr
    site.strike("power_off", node=2, duration_s=0.1)
    site.world.run(3)
    assert site.heard() == {2: "door", 3: ""}
    shown = run("doctor", "--port", site.url, "--node", "DOOR").stdout
    for line in ("node +2 \\(door\\)", "position +3.000, 0.000, 1.500 m", r"delay +\+40", "power +-3 dB"):
        assert re.search(line, shown), shown
    for line in ("uptime +0:00:0[2-9]", r"voltage +3\.\d+ V", r"temperature +\d+ C", r"firmware +\d", "late sends +0"):
        assert re.search(line, shown), shown
    assert "already has that name" in site.set("--node", 3, "--name", "Door").stderr


def test_a_table_goes_to_every_anchor_that_answers(site, tmp_path):
    site = site()
    (table := tmp_path / "anchors.csv").write_text("address,x,y,z\n1,0,0,0\n9,1,5,2\n3,7,0,0\n")
    result = site.set("--anchors", table)
    assert result.exit_code == 1
    assert "No gateway hears node 9" in result.stderr
    assert [site.stored(each).position_mm for each in (1, 2, 3)] == [(0, 0, 0), None, (7000, 0, 0)]
    assert site.world.board(3).firmware.load("ranging.discovery").position[:4] == (7000).to_bytes(4, "little")


def test_the_largest_calibration_fits(site):
    site = site(node(1), node(2, 3.0))
    delays = {str(65_000 + each): -32_000 for each in range(256)} | {"default": -32_000}
    with site.nodes() as nodes:
        stored = nodes[2].read_stored()
        new = replace(NodeSettings.from_json(stored), delays_ticks=delays, name="n" * 24).to_json().encode()
        nodes[2].begin_trial(stored, new, 20)
        nodes[2].keep(new)
        assert nodes[2].read_stored() == new


def test_changes_need_the_nodes_own_key(site, tmp_path, monkeypatch):
    site = site()
    del site.world.board(3).files["psds.key"]
    assert "has no key" in site.set("--node", 3, "--name", "a").stderr
    site.key = tmp_path / "other.key"
    other = site_key.make_key(site.key)
    assert "has another key" in site.set("--node", 2, "--name", "a").stderr
    monkeypatch.setattr("psds.connection.management.key_id", lambda _: key_id(site_key.read_key(tmp_path / "site.key")))
    assert other != site_key.read_key(tmp_path / "site.key")
    assert "has not confirmed" in site.set("--node", 2, "--name", "a").stderr  # the node itself refuses
    assert site.heard() == {2: "", 3: ""}


def test_recorded_requests_change_nothing_later_or_elsewhere(site, monkeypatch):
    site = site()
    recorded, exchange = [], ManagedNode._exchange
    with site.nodes() as nodes:
        first = nodes[2].read_stored()
        with monkeypatch.context() as patch:
            patch.setattr(ManagedNode, "_exchange", lambda *call: recorded.append(call[1:]) or exchange(*call))
            nodes[2].begin_trial(first, renamed(first, "a"), 20)
            nodes[2].keep(renamed(first, "a"))
        nodes[2].begin_trial(renamed(first, "a"), first, 20)
        nodes[2].keep(first)
        for address, restart in ((2, False), (3, False), (2, True)):
            if restart:
                site.strike("reboot", node=2)
            signed = [exchange(nodes[address], *call) for call in recorded if call[0] in ("trial", "keep")]
            whole = [(call[0], exchange(nodes[address], *call)) for call in recorded]
            assert signed + [body for step, body in whole if step in ("trial", "keep")] == [None] * 4
            assert not nodes[address].read_status().name


def test_a_node_refuses_what_a_trial_could_not_prove_and_a_misread_file(site):
    site = site()
    with site.nodes() as nodes:
        stored = nodes[2].read_stored()
        for change in ({"address": 5}, {"pan": 1}, {"board": "pico"}, {"radio": {"channel": 9}}, {"version": 2}):
            with pytest.raises(PsdsError, match="cannot use the new settings"):
                nodes[2].begin_trial(stored, json.dumps(json.loads(stored) | change).encode(), 20)
        with pytest.raises(PsdsError, match="has not confirmed"):
            nodes[2].begin_trial(renamed(stored, "forged"), renamed(stored, "a"), 20)


@pytest.mark.parametrize("loss", [0, 0.2])
def test_a_whole_site_changes_its_channel_and_rate(site, loss):
    site = site(loss=loss)
    result = site.set("--node", "all", "--channel", 2, "--data-rate", 850)
    assert result.exit_code == 0, result.stderr
    assert site.channels() == ([2] * 3, [2] * 3)
    found_m = distances_m(rows_of("range", "--port", site.url, "--peer", 3, "--count", 20))
    assert len(found_m) >= (2 if loss else 19)
    assert found_m == pytest.approx([7.0] * len(found_m), abs=0.3)


def test_a_radio_change_leaves_nobody_behind(site):
    site = site(node(1), node(2, 3.0), node(3, 7.0, chip="dw3000"))
    assert "Node 3 would stay on the old" in site.set("--node", 2, "--channel", 2).stderr
    assert "Node 3: The DW3000 does not have channel 2" in site.set("--node", "all", "--channel", 2).stderr
    assert site.channels() == ([5] * 3, [5] * 3)


@pytest.mark.parametrize("victim", [1, 3])
@pytest.mark.parametrize("step", ["begin_trial", "keep"])
def test_a_power_cut_in_a_radio_change_is_mended_by_the_same_command(site, monkeypatch, victim, step):
    site = site()
    real = getattr(ManagedNode, step)

    def cut_power(self, *arguments):
        if step == "begin_trial":
            real(self, *arguments)
        if self.address == victim:
            site.strike("power_off", node=victim, duration_s=0.2)
        if step == "keep":
            real(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(ManagedNode, step, cut_power)
        assert site.set("--node", "all", "--channel", 2).exit_code == 1
    site.world.run(30)
    stored = [5, 5, 5] if step == "begin_trial" else [5, 2, 2 if victim == 1 else 5]
    assert site.channels() == (stored, stored)
    assert site.set("--node", "2,3", "--channel", 2).exit_code == 0
    assert site.channels() == ([2] * 3, [2] * 3)


def test_all_go_back_when_the_host_dies(site, monkeypatch):
    site = site()
    with monkeypatch.context() as patch:
        patch.setattr(ManagedNode, "keep", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        site.set("--node", "all", "--channel", 2)
    assert site.channels() == ([5] * 3, [2] * 3)
    assert "still trying" in site.set("--node", "all", "--channel", 2).stderr
    site.world.run(30)
    assert site.channels() == ([5] * 3, [5] * 3)


def test_a_node_that_is_too_quiet_to_be_heard_goes_back(site):
    site = site(node(1), node(2, 40.0))
    assert "does not answer" in site.set("--node", 2, "--tx-power", -12).stderr
    site.world.run(21)
    assert site.stored(2).tx_power_db == 0
    assert site.heard() == {2: ""}


def test_random_requests_and_answers_do_no_harm(site):
    site = site(node(1), node(2, 3.0))
    random, before = Random(1), dict(site.world.board(2).files)
    with site.nodes() as nodes:
        for _ in range(300):
            size = random.choice((0, 2, 2, 3, 16, 18, 46))
            request = bytes((random.randrange(9), *(random.choice((0, 0, 1, 19, 255)) for _ in range(size))))
            heard = nodes[2].loop.ask(nodes[2].gateway, "manage", address=2, wait_ms=300, data=request)
            assert heard[-2].kind == "managed"
            assert request[0] < 5 or heard[-2].body.data[0] != 0
    assert site.world.board(2).files == before
    for _ in range(2000):
        step = random.choice(list(management.ANSWERS))
        data = bytes(random.choice((0, 0, 3, 27, 200)) for _ in range(random.randrange(100)))
        if (answer := parse_answer(step, data)) and answer[0] == "ok" and step == "status":
            assert status_from(answer[1]).name.isprintable()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--node", 2), "Name a setting"),
        (("--name", "a"), "with --node"),
        (("--node", "2,3", "--name", "a"), "for one --node"),
        (("--node", 2, "--name", "no good"), "cannot be a node's name"),
        (("--node", 2, "--position", "1,2"), "not a position"),
        (("--node", "2,", "--channel", 2), "not a node's address or name"),
        (("--node", 2, "--tx-power", 9), "cannot be 9"),
    ],
)
def test_bad_options_are_refused_before_any_port_is_opened(arguments, cause):
    assert cause in refusal("set", "--port", "sim://?no-such=1", *arguments)


def test_doctor_names_the_anchor_whose_stored_position_is_wrong(site):
    corners = {1: [0, 0, 0], 2: [6, 0, 0], 3: [6, 5, 0], 4: [0, 5, 0]}
    nodes = [node(each, position=at, stored_position=[7.5, 6, 0] if each == 3 else at) for each, at in corners.items()]
    site = site(*nodes)
    (warning,) = run("doctor", "--port", site.url).stderr.splitlines()
    assert "position of anchor 3 disagrees with its ranges to 1, 2, 4, by up to 1.8 m" in warning
    assert site.set("--node", 3, "--position", "6,5,0", "--name", "far").exit_code == 0
    shown = run("doctor", "--port", site.url).stdout
    assert "3 (far) at" in shown
    assert "6 range(s) between them" in shown
    assert shown.endswith("All is well.\n")


def test_one_wrong_link_blames_neither_end_alone():
    (text,) = disagreements({(1, 2): 0.9, (1, 3): 0.1, (2, 3): -0.2}, {1: "1", 2: "2", 3: "3"})
    assert "anchors 1 and 2 disagree" in text
    assert "blocked path" in text


def test_two_gateways_move_a_site_whose_anchors_lead_rounds(site):
    corners = {1: [0, 0, 0], 2: [6, 0, 0], 3: [6, 5, 0], 4: [0, 5, 0]}
    site = site(
        *(node(each, position=at, stored_position=at, beacon_hz=10 * (each == 3)) for each, at in corners.items())
    )
    result = site.set("--port", f"{site.url}&node=4", "--node", "all", "--channel", 2)
    assert result.exit_code == 0, result.stderr
    assert site.channels() == ([2] * 4, [2] * 4)
    shown = run("doctor", "--port", site.url)
    assert "stored position" not in shown.stderr
    assert "range(s) between them" in shown.stdout, shown.stderr


def test_a_calibration_reaches_a_running_program(site, tmp_path):
    (program := tmp_path / "tag.py").write_text(
        "from psds_node import Node\nnode = Node()\nwhile True:\n"
        "    print(node.range(1).distance_mm)\n    node.serve(300)\n"
    )
    site = site(node(1, delay_ticks=100), node(2, 3.0, delay_ticks=100, main=str(program)))
    calibration = tmp_path / "calibration.json"
    made = run("calibrate", "--port", site.url, "--distance", 3, "--samples", 30, "-o", calibration)
    assert made.exit_code == 0, made.stderr

    def last_m():
        site.world.run(1)
        return float("".join(site.world.board(2).printed).split()[-1]) / 1000

    assert last_m() > 3.7
    assert site.set("--calibration", calibration).exit_code == 0
    assert last_m() == pytest.approx(3, abs=0.15)


def test_a_tag_that_is_already_locating_follows_a_new_table(site, tmp_path):
    (program := tmp_path / "tag.py").write_text(
        "from psds_node import Node\nnode = Node()\nwhile True:\n    print(node.locate(0).x_m)\n    node.serve(500)\n"
    )
    corners = {1: [0, 0, 0], 3: [6, 0, 0], 4: [6, 5, 0]}
    anchors = [node(each, position=at, stored_position=at) for each, at in corners.items()]
    site = site(*anchors, node(2, position=[4, 2, 0], main=str(program)))
    rows = "".join(f"{each},{x + 10},{y},{z}\n" for each, (x, y, z) in corners.items())
    (table := tmp_path / "anchors.csv").write_text(f"address,x,y,z\n{rows}")

    def last_x_m():
        site.world.run(2)
        return float("".join(site.world.board(2).printed).split()[-1])

    assert last_x_m() == pytest.approx(4, abs=0.3)
    assert site.set("--anchors", table).exit_code == 0
    assert last_x_m() == pytest.approx(14, abs=0.3)


def test_a_gateway_keeps_the_power_that_its_nodes_need(site):
    site = site(node(1), node(2, 40.0))
    assert "Node 2 does not hear gateway 1" in site.set("--node", 1, "--tx-power", -12).stderr
    assert site.heard() == {2: ""}


def test_a_cut_between_two_gateways_is_mended_as_the_message_says(site, monkeypatch):
    site = site(node(1), node(2, 3.0), node(3, 7.0))
    second, keep = f"{site.url}&node=3", ManagedNode.keep

    def cut_power(self, new):
        if self.address == 3:
            site.strike("power_off", node=3, duration_s=0.2)
        keep(self, new)

    with monkeypatch.context() as patch:
        patch.setattr(ManagedNode, "keep", cut_power)
        assert f"again without {site.url} to" in site.set("--port", second, "--node", "all", "--channel", 2).stderr
    assert run("set", "--port", second, "--key", site.key, "--node", "all", "--channel", 2).exit_code == 0
    assert site.channels() == ([2] * 3, [2] * 3)


def test_a_sites_file_gives_only_its_port_and_key(site, tmp_path):
    site = site()
    (config := tmp_path / "site.toml").write_text(f"port = '{site.url}'\nkey = '{site.key}'\nforce = true\n")
    assert "would stay on the old" in refusal("--config", config, "set", "--node", 2, "--channel", 2)


def test_a_gateway_without_rounds_still_manages(site):
    site = site()
    site.world.run(1.5)
    site.world.board(1).firmware.load("ranging.answering").keep_to_pairs()  # as an ESP32 on Wi-Fi does
    assert "too little memory" in site.set("--node", "all", "--channel", 2).stderr
    assert site.set("--node", 2, "--name", "door").exit_code == 0
    assert site.heard() == {2: "door", 3: ""}
