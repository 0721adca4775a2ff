//! One client's TLS, without its socket.

use std::io::{self, Read, Write};

use rustls::ServerConnection;

pub struct Channel {
    pub(super) tls: Box<ServerConnection>,
    /// What has been decrypted, for the owner to take.
    pub plain: Vec<u8>,
    /// The client has said that it will send no more.
    pub has_ended: bool,
}

impl Channel {
    pub(super) fn new(tls: ServerConnection) -> Self {
        Self { tls: Box::new(tls), plain: Vec::new(), has_ended: false }
    }

    /// Takes bytes from the socket.
    pub fn receive(&mut self, mut bytes: &[u8]) -> Result<(), rustls::Error> {
        while !bytes.is_empty() && !self.has_ended {
            self.tls.read_tls(&mut bytes).map_err(|error| rustls::Error::General(error.to_string()))?;
            self.has_ended = self.tls.process_new_packets()?.peer_has_closed();
            // It fails with "would block" once it has given all that it has.
            let _ = self.tls.reader().read_to_end(&mut self.plain);
        }
        Ok(())
    }

    /// The bytes for the socket that carry `plain`, and whatever TLS itself has to say before it.
    pub fn seal(&mut self, plain: &[u8]) -> io::Result<Vec<u8>> {
        self.tls.writer().write_all(plain)?;
        let mut sealed = Vec::new();
        while self.tls.wants_write() {
            self.tls.write_tls(&mut sealed)?;
        }
        Ok(sealed)
    }

    /// The last bytes for the socket.
    pub fn farewell(&mut self) -> io::Result<Vec<u8>> {
        self.tls.send_close_notify();
        self.seal(&[])
    }
}
