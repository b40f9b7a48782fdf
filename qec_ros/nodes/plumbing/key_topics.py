"""Carries the key exchange: its two topics, and each end's requests to its key manager."""

from __future__ import annotations

from functools import partial
from typing import Any

from rclpy.serialization import deserialize_message
from std_msgs.msg import Bool

from qec_ros import msg
from qec_ros.config.key_settings import key_manager, needs_perfect_keys
from qec_ros.config.robot_settings import EndSettings
from qec_ros.config.table import WATCHER
from qec_ros.faults import Fault
from qec_ros.keys.buffer import AnnouncedBlock, KeyBlock
from qec_ros.keys.etsi.client import KeyClient
from qec_ros.keys.etsi.endpoint import End, simulated_endpoint
from qec_ros.keys.supply import KeySupply
from qec_ros.loop import topics
from qec_ros.loop.key_exchange import block_plan
from qec_ros.loop.messages import (
    KeyAnnouncement,
    KeyReceipt,
    KeyTrouble,
    LinkPeers,
    LoopReady,
    NamedBlock,
    NamedBlockRequest,
    NewBlock,
    NewBlockRequest,
    RecorderReady,
    SiteAnnouncement,
    SiteReceipt,
)
from qec_ros.nodes.plumbing import qos_profiles
from qec_ros.nodes.plumbing.role_node import RoleNode


def carry_announcer(role_node: RoleNode) -> None:
    """Connect the sensor's side."""
    host = role_node.host

    def announce(announcement: KeyAnnouncement) -> None:
        blocks = [
            msg.KeyBlockIds(key_ids=list(ids), number=number) for ids, number in announcement.blocks
        ]
        publisher.publish(msg.KeyAnnouncement(**announcement._asdict() | {"blocks": blocks}))

    def on_message(receipt: Any, _: object) -> None:
        role_node.poll()
        role_node.deliver(KeyReceipt(receipt.session, receipt.linked, receipt.held, receipt.lost))

    def order(request: NewBlockRequest) -> None:
        assert supply
        supply.request(None, deliver, request.enough)

    def deliver(block: KeyBlock | None) -> None:
        if block is not None:
            _hand_over(role_node, supply, NewBlock(block))

    supply = _open_supply(role_node, "sensor")
    role_node.route(NewBlockRequest, order)
    if role_node.role.takes(SiteReceipt):
        _carry_between_sites(role_node, SiteAnnouncement, SiteReceipt)
        return
    publisher = host.node.create_publisher(
        msg.KeyAnnouncement, topics.KEY_ANNOUNCEMENTS, qos_profiles.RELIABLE
    )
    role_node.route(KeyAnnouncement, announce)
    host.spinner.subscribe(msg.KeyReceipt, topics.KEY_RECEIPTS, on_message, qos_profiles.RELIABLE)


def carry_collector(role_node: RoleNode) -> None:
    """Connect the actuator's side."""
    host = role_node.host

    def on_message(heard: Any, _: object) -> None:
        role_node.poll()
        blocks = [AnnouncedBlock(block.key_ids, block.number) for block in heard.blocks]
        role_node.deliver(
            KeyAnnouncement(heard.session, heard.sent_time_ns, heard.settings_digest, blocks)
        )

    def order(request: NamedBlockRequest) -> None:
        assert supply
        name = request.key_ids[0]
        supply.request(
            request.key_ids, lambda block: _hand_over(role_node, supply, NamedBlock(name, block))
        )

    supply = _open_supply(role_node, "actuator")
    role_node.route(NamedBlockRequest, order)
    if role_node.role.takes(SiteAnnouncement):
        _carry_between_sites(role_node, SiteReceipt, SiteAnnouncement)
        return
    publisher = host.node.create_publisher(
        msg.KeyReceipt, topics.KEY_RECEIPTS, qos_profiles.RELIABLE
    )
    role_node.route(
        KeyReceipt, lambda receipt: publisher.publish(msg.KeyReceipt(**receipt._asdict()))
    )
    host.spinner.subscribe(
        msg.KeyAnnouncement, topics.KEY_ANNOUNCEMENTS, on_message, qos_profiles.RELIABLE
    )


def carry_readiness(role_node: RoleNode, frames: Any) -> None:
    """Connect `loop_ready` and `recorder_ready`. `frames` is the sensor's publisher."""
    host = role_node.host
    publisher = host.node.create_publisher(Bool, topics.LOOP_READY, qos_profiles.LATCHED)
    role_node.route(LoopReady, lambda loop: publisher.publish(Bool(data=loop.is_ready)))

    def link_peers() -> LinkPeers:
        """`qec watch` hears the frames too, and must not pass for the controller."""
        readers = host.link.get_subscriptions_info_by_topic(frames.topic_name)
        watchers = sum(reader.node_name == WATCHER for reader in readers)
        return LinkPeers(max(frames.get_subscription_count() - watchers, 0))

    role_node.observe(link_peers)

    def on_message(ready: Any, _: object) -> None:
        role_node.deliver(RecorderReady(ready.data))

    if role_node.role.takes(RecorderReady):
        host.spinner.subscribe(Bool, topics.RECORDER_READY, on_message, qos_profiles.LATCHED)


def _carry_between_sites(role_node: RoleNode, sent: type[Any], heard: type[Any]) -> None:
    host = role_node.host
    names = {SiteAnnouncement: topics.SITE_ANNOUNCEMENTS, SiteReceipt: topics.SITE_RECEIPTS}
    publisher = host.link.create_publisher(msg.SiteMessage, names[sent], qos_profiles.RELIABLE)
    role_node.route(
        sent,
        lambda sent_message: publisher.publish(
            msg.SiteMessage(text=sent_message.text, tag=list(sent_message.tag))
        ),
    )

    def on_message(data: bytes, _: object) -> None:
        try:
            message = deserialize_message(data, msg.SiteMessage)
        except Exception:  # rclpy's errors for bad bytes share no narrower base.
            host.faults.count(Fault.MALFORMED, "a key exchange message is malformed")
        else:
            role_node.deliver(heard(message.text, bytes(message.tag)))

    qos = qos_profiles.ciphertext_input(lockstep=False)
    host.spinner.subscribe(msg.SiteMessage, names[heard], on_message, qos, raw=True, node=host.link)


def _open_supply(role_node: RoleNode, end: End) -> KeySupply | None:
    host, settings = role_node.host, role_node.host.settings
    if not settings.cipher_parameters.key_bits_per_step:
        return None
    if settings.key_source == "etsi014":
        endpoint = key_manager(settings.key_managers, end)
        client = KeyClient(lambda: endpoint)
    else:
        client = KeyClient(partial(simulated_endpoint, host.key_folder(), end))
    plan = block_plan(EndSettings.of(settings))
    supply = KeySupply(client, plan, fair_only=needs_perfect_keys(settings))
    host.cleanup.callback(supply.close)
    role_node.observe(lambda: KeyTrouble(supply.problem))
    return supply


def _hand_over(role_node: RoleNode, supply: KeySupply | None, delivery: object) -> None:
    """Pass a delivery from the supply's thread to the role's, with the outcome of its request."""
    for message in (KeyTrouble(supply.problem if supply else ""), delivery):
        role_node.host.spinner.hand_over(partial(role_node.deliver, message))
