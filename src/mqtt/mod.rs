//! What to publish to an MQTT broker, and when. No socket and no clock.

mod discovery;
mod meter;
mod publisher;
#[cfg(test)]
mod tests;
mod topics;

pub use publisher::{Publisher, TopicTaken};

const ONLINE: &str = "online";
const OFFLINE: &str = "offline";

#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    pub topic: String,
    pub payload: String,
    pub is_retained: bool,
}

impl Message {
    fn retained(topic: String, payload: impl Into<String>) -> Self {
        Self { topic, payload: payload.into(), is_retained: true }
    }

    /// Has the broker forget what it retains of `topic`.
    fn withdrawal(topic: String) -> Self {
        Self::retained(topic, "")
    }
}
