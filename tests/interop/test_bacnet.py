"""bacpypes3 and @bacnet-js/client as front ends, with tshark looking on."""

import asyncio
import csv
import json
import math
import os
import socket
import subprocess
import unittest

from bacpypes3.apdu import ErrorRejectAbortNack
from bacpypes3.ipv4.app import BBMDApplication, ForeignApplication, NormalApplication
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import Address, IPv4Address
from bacpypes3.primitivedata import ObjectIdentifier
from demo import RTUGATE, eventually
from plant import Plant
from udp_tap import Tap, dissect

BACNET = "[bacnet]\naddress = '127.0.0.1:0'\ndevice_id = 1000\n"
ROUTED = BACNET + "network = 77\n"
POWER, FAULT = ObjectIdentifier("analog-input,14"), 1


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Bacnet(unittest.IsolatedAsyncioTestCase):
    async def asyncSetUp(self):
        asyncio.get_running_loop().set_debug(False)

    def start(self, tables):
        self.plant = Plant(self)
        self.plant.start(tables)
        self.port = int(self.plant.logged(r"bacnet: listening on 127.0.0.1:(\d+)"))
        self.tap = Tap(self, self.port)
        self.gateway = Address(f"127.0.0.1:{self.tap.port}")
        self.plant.wait_until_online()

    def client(self, kind=NormalApplication, port=None):
        device = DeviceObject(objectIdentifier=("device", 9), objectName="test", maxApduLengthAccepted=480)
        device.maxSegmentsAccepted, device.segmentationSupported = 100, "segmented-both"
        # With a /32 it opens no socket for broadcasts.
        client = kind(device, IPv4Address(f"127.0.0.1/32:{port or free_udp_port()}"))
        self.addCleanup(client.close)
        return client

    async def meter(self, client, instance):
        """Its address, found as a front end would: first the router, then the device."""
        await client.nse.who_is_router_to_network(destination=self.gateway, network=77)
        for _ in range(30):
            if found := await client.who_is(instance, instance, Address("77:*")):
                return found[0].pduSource
        raise AssertionError("no I-Am")

    async def read_all(self, client, address, instance, groups=("all",)):
        """Every property of every object, by the object's name."""
        objects = await client.read_property(address, f"device,{instance}", "object-list")
        self.assertEqual(await client.read_property(address, f"device,{instance}", "object-list", 0), len(objects))
        by_object = {}
        for identifier, name, _, value in await client.read_property_multiple(
            address, [item for it in objects for item in (it, list(groups))]
        ):
            self.assertFalse(type(value).__name__ == "ErrorType" and str(name) != "present-value", (identifier, name))
            by_object.setdefault(identifier, {})[str(name)] = value
        self.assertEqual(list(by_object), objects)
        return {str(properties["object-name"]): properties for properties in by_object.values()}

    def judge_the_traffic(self, *expected):
        file = self.plant.folder / "capture.pcap"
        self.assertEqual(dissect(self.tap.datagrams, file, '_ws.malformed or _ws.expert.severity >= "Warning"'), [])
        lines = "\n".join(dissect(self.tap.datagrams, file, "bacnet"))
        self.assertEqual([text for text in expected if text not in lines], [])

    async def test_virtual_devices_are_found_and_read_whole_but_not_written(self):
        self.start(ROUTED)
        client = self.client()
        self.assertEqual([it.iAmDeviceIdentifier[1] for it in await client.who_is(address=self.gateway)], [1000])
        self.assertEqual(len(await self.read_all(client, self.gateway, 1000)), 3)
        solar = await self.meter(client, 1002)
        objects = await self.read_all(client, solar, 1002)
        self.assertEqual(objects["solar"]["model-name"], "eastron-sdm630")
        self.assertEqual([str(objects[it]["units"]) for it in ("power", "energy_import")], ["watts", "kilowatt-hours"])
        self.assertAlmostEqual(objects["voltage_a"]["present-value"], 230, delta=5)
        exact = objects["energy_import.exact"]["present-value"]
        self.assertAlmostEqual(objects["energy_import.whole"]["present-value"], exact, delta=1.1)

        command = [RTUGATE, "map", "solar", "--format", "csv", "--config", self.plant.config]
        listed = await asyncio.to_thread(subprocess.check_output, command, text=True)
        for row in csv.DictReader(listed.splitlines()):
            served = objects.pop(row["name"])
            self.assertEqual(str(served["object-identifier"]), f"{row['type']},{row['instance']}")
            self.assertEqual(str(served["units"]), row["units"])
        self.assertEqual(set(objects), {"solar", "Virtual port"})

        (found,) = await client.who_has(object_name="power", address=solar)
        self.assertEqual(found.objectIdentifier, POWER)
        with self.assertRaisesRegex(ErrorRejectAbortNack, "write-access-denied"):
            await client.write_property(solar, POWER, "present-value", 1.0)
        self.judge_the_traffic("I-Am-Router-To-Network", "i-Am", "i-Have", "Message Reassembled", "Error")

    async def test_flat_objects_are_faulted_while_their_meter_is_dead(self):
        self.start(BACNET)
        client = self.client()

        async def feeder_comes_to_be(is_faulted):
            for _ in range(100):
                objects = await self.read_all(client, self.gateway, 1000, ("required", "optional"))
                self.assertFalse(objects["solar.power"]["status-flags"][FAULT])
                power = objects["feeder.power"]
                self.assertEqual(math.isnan(power["present-value"]), power["status-flags"][FAULT])
                if power["status-flags"][FAULT] == is_faulted:
                    return str(power["reliability"])
            raise AssertionError("it stays as it was")

        self.plant.switch_off("feeder")
        self.assertEqual(await feeder_comes_to_be(True), "communication-failure")
        self.plant.switch_on("feeder")
        self.assertEqual(await feeder_comes_to_be(False), "no-fault-detected")
        self.judge_the_traffic("readPropertyMultiple", "Segment-ACK")

    async def test_subscribers_follow_a_meter_through_a_reload_its_death_and_its_return(self):
        self.start(ROUTED)
        client = self.client()
        feeder = await self.meter(client, 1001)

        async def are_told(is_faulted):
            for subscription in (confirmed, plain):
                while True:
                    (_, value), (_, flags) = [await asyncio.wait_for(subscription.get_value(), 60) for _ in range(2)]
                    self.assertTrue(math.isnan(value) if flags[FAULT] else value > 1000)
                    if flags[FAULT] == is_faulted:
                        break

        async with (
            client.change_of_value(feeder, POWER, 1, True, 600) as confirmed,
            client.change_of_value(feeder, POWER, 2, False, 600) as plain,
        ):
            await are_told(False)
            self.assertEqual(len(await client.read_property(feeder, "device,1001", "active-cov-subscriptions")), 2)
            self.plant.reload(ROUTED, meters=["feeder"])
            self.plant.switch_off("feeder")
            await are_told(True)
            await asyncio.to_thread(eventually, lambda: not self.plant.status()["readings"][0]["online"])
            self.assertEqual(await client.who_is(1001, 1001, Address("77:*"), timeout=1), [])
            self.plant.switch_on("feeder")
            await are_told(False)
        await asyncio.to_thread(eventually, lambda: self.plant.output()["state"] == "listening, subscriptions 0")
        with self.assertRaises(InterruptedError):
            async with (
                client.change_of_value(feeder, POWER, 1, True, 600) as confirmed,
                client.change_of_value(feeder, POWER, 2, False, 600) as plain,
            ):
                await are_told(False)
                self.plant.gateway.terminate()
                await are_told(True)
                raise InterruptedError("so that it does not try to cancel them")
        self.judge_the_traffic(" confirmedCOVNotification", "unconfirmedCOVNotification")

    async def test_it_registers_with_a_bbmd_that_starts_later_and_is_found_through_it(self):
        bbmd_port = free_udp_port()
        self.start(f"{ROUTED}bbmd = '127.0.0.1:{bbmd_port}'")
        self.assertFalse(self.plant.output()["up"])
        bbmd = self.client(BBMDApplication, bbmd_port)
        await asyncio.to_thread(eventually, lambda: self.plant.output()["up"])
        client = self.client(ForeignApplication)
        client.register(IPv4Address(f"127.0.0.1:{bbmd_port}"), 60)
        await asyncio.to_thread(
            eventually, lambda: len(bbmd.bbmd.bbmdFDT) == 2 and client.foreign.bbmdRegistrationStatus == 0
        )
        found = {it.iAmDeviceIdentifier[1]: it.pduSource for it in await client.who_is(1000, 1002)}
        self.assertEqual(set(found), {1000, 1001, 1002})
        self.assertGreater(await client.read_property(found[1001], POWER, "present-value"), 1000)
        port = (await self.read_all(client, found[1000], 1000))["BACnet/IP port"]
        self.assertEqual((str(port["bacnet-ip-mode"]), port["fd-bbmd-address"].port), ("foreign", bbmd_port))

    def test_an_unrelated_client_reads_both_arrangements(self):
        self.start(BACNET)
        for tables, device, name in ((BACNET, ["1000"], "solar.voltage_a"), (ROUTED, ["1002", "77"], "voltage_a")):
            self.plant.reload(tables)
            command = ["node", "tests/interop/read_bacnet.js", f"127.0.0.1:{self.port}", *device]
            printed = subprocess.check_output(
                command, env=os.environ | {"CLIENT_PORT": str(free_udp_port())}, timeout=120
            )
            self.assertAlmostEqual(json.loads(printed)[name], 230, delta=5)
