"""Anchors that know where they are, and tags that locate themselves among them."""

from firmware.tests.programs import running, variables

ROOM = [(0, 0, 2.5), (10, 0, 0.4), (10, 8, 2.5), (0, 8, 0.4), (5, 0, 2.5), (5, 8, 0.4), (0, 4, 2.5), (10, 4, 0.4)]
_PPM = (40, -40, 25, -10, 5, -30, 35, -20)


def anchor(address, place, **more):
    place = [float(axis) for axis in place]
    return {"address": address, "position": place, "stored_position": place, "ppm": _PPM[address % 8], **more}


def room(beacon_hz=0, places=ROOM):
    """Anchors from address 1 up. The first leads the rounds, if there are any."""
    anchors = [anchor(address, place) for address, place in enumerate(places, 1)]
    return [anchors[0] | {"beacon_hz": beacon_hz}, *anchors[1:]] if beacon_hz else anchors


def tag(folder, address, place, height_m=1.0, listen=False, **more):
    """Its program keeps every result in `found`."""
    pause = "" if listen else "    node.serve(80)"
    program = f"found = []\nwhile True:\n    found.append(node.locate({height_m}, {listen}))\n{pause}"
    return running(folder, address, 0.0, program, position=[float(axis) for axis in place], **more)


def positions(world, address):
    return [each for each in variables(world, address).get("found", []) if each.status == "ok"]
