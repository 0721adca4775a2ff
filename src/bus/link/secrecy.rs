//! Keeps passwords out of the bytes that logs and traces show.

use crate::config::BusSettings;
use crate::modbus::Pdu;
use crate::modbus::function::{READ_WRITE_REGISTERS, WRITE_REGISTER, WRITE_REGISTERS};
use crate::modbus::rtu::{self, CrcOrder};

/// `bytes` without any written value. The CRC is made anew, since it would give a short password away.
pub fn masked(bytes: &[u8]) -> Vec<u8> {
    match CrcOrder::of(bytes).and_then(|_| rtu::unpack(bytes)) {
        Some((_, pdu)) if pdu.masked() == pdu => bytes.to_vec(),
        Some((address, pdu)) => rtu::encode(address, pdu.masked().bytes()),
        None => vec![Pdu::MASK; bytes.len()],
    }
}

/// Whether bytes that are no frame may begin a second master's damaged password. They come a few at a
/// time, and either the function or the register may be what is damaged, so each is a sign by itself.
pub fn may_lead_to_a_password(stray: &[u8], bus: &BusSettings) -> bool {
    bus.devices.iter().filter_map(|device| device.profile.protection).any(|protection| {
        let names_it = |byte| protection.passwords.registers().any(|register| register as u8 == byte);
        stray
            .iter()
            .any(|&byte| matches!(byte, WRITE_REGISTER | WRITE_REGISTERS | READ_WRITE_REGISTERS) || names_it(byte))
    })
}
