"""Runs the flows of a JSON file at once in SimGrid, and prints when the last one ends."""

import json
import sys
from pathlib import Path

import simgrid

described = json.loads(Path(sys.argv[1]).read_text())
options = ["--cfg=network/model:CM02", "--cfg=network/crosstraffic:0", "--log=root.thres:error"]
engine = simgrid.Engine(["simgrid", *options])
zone = simgrid.NetZone.create_full_zone("cluster")
links = {name: zone.create_link(name, rate).seal() for name, rate in described["rates"].items()}
hosts, routed, transfers = {}, set(), []
for flow in described["flows"]:
    # SimGrid has one route for a pair, so a disk is a host for each first link across the racks.
    ends = " ".join([flow["route"][0], *flow["route"][2:3]]), flow["to"]
    for name in ends:
        if name not in hosts:
            hosts[name] = zone.create_host(name, 1e9).seal()
    source, target = (hosts[name] for name in ends)
    if ends not in routed:
        routed.add(ends)
        route = [simgrid.LinkInRoute(links[name]) for name in flow["route"]]
        zone.add_route(source.netpoint, target.netpoint, None, None, route, False)
    transfers.append((source, target, flow["bytes"]))
zone.seal()


def send_all():
    for started in [simgrid.Comm.sendto_async(*transfer) for transfer in transfers]:
        started.wait()


simgrid.Actor.create("manager", transfers[0][0], send_all)
engine.run()
print(engine.clock)
