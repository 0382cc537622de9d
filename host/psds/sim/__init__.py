"""Simulated boards that run the real firmware in virtual time. Importing this teaches pyserial sim:// URLs."""

import serial

if __name__ not in serial.protocol_handler_packages:
    serial.protocol_handler_packages.append(__name__)
