"""Turns MQTT payloads into frames of readings."""

from hankelwatch.decode.bounds import MAX_PAYLOAD_BYTES
from hankelwatch.decode.decode_settings import FORMATS, DecodeSettings
from hankelwatch.decode.decoder import Decoder
from hankelwatch.decode.named import Named
from hankelwatch.decode.reasons import REJECT_REASONS

__all__ = ["FORMATS", "MAX_PAYLOAD_BYTES", "REJECT_REASONS", "DecodeSettings", "Decoder", "Named"]
