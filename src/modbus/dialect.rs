//! The ways in which a device may depart from the standard.

use super::rtu::CrcOrder;

/// By default, in none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Dialect {
    /// Its requests and replies may have any shape: `strict = false`.
    pub is_lenient: bool,
    /// In its replies.
    pub crc_order: CrcOrder,
    pub write_confirmation: WriteConfirmation,
}

/// How a device confirms a single write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum WriteConfirmation {
    /// With the request's own bytes, as the standard says.
    #[default]
    Echo,
    /// Either so, or with a count of one in place of the value.
    Count,
}
