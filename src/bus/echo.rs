//! Whether the adapter hands back what it sends.
//!
//! The echo of a read gives itself away. The echo of a single write is identical to its
//! confirmation, so until a read has settled the matter only timing can tell the two apart.

use super::Notice;
use crate::modbus::{Echo, Expectation};

pub struct EchoWatch {
    adapter: Adapter,
    /// The last request, until its copy has come.
    pending: Option<Echo>,
    /// A copy of that request could also be the reply to it.
    ambiguous: bool,
    /// Such a copy, taken for an echo because it came early.
    suspect: Option<Vec<u8>>,
}

#[derive(Clone, Copy, PartialEq)]
enum Adapter {
    Declared,
    Learned,
    Quiet,
    Unknown,
}

impl EchoWatch {
    pub fn new(declared: bool) -> Self {
        let adapter = if declared { Adapter::Declared } else { Adapter::Unknown };
        Self { adapter, pending: None, ambiguous: false, suspect: None }
    }

    pub fn set_declared(&mut self, declared: bool) {
        if declared != (self.adapter == Adapter::Declared) {
            self.adapter = Self::new(declared).adapter;
        }
    }

    /// The port was reopened, perhaps on another adapter.
    pub fn forget_quiet(&mut self) {
        if self.adapter == Adapter::Quiet {
            self.adapter = Adapter::Unknown;
        }
    }

    pub fn is_known_to_be_quiet(&self) -> bool {
        self.adapter == Adapter::Quiet
    }

    pub fn pending(&self) -> Option<&Echo> {
        self.pending.as_ref()
    }

    pub fn sent(&mut self, frame: &[u8], reply: Option<&Expectation>) {
        self.ambiguous = reply.is_some_and(|reply| reply.may_begin(frame));
        self.suspect = None;
        let tolerance = match self.adapter {
            Adapter::Declared | Adapter::Learned => Some(frame.len() / 4),
            Adapter::Quiet if self.ambiguous => None,
            Adapter::Quiet | Adapter::Unknown => Some(0),
        };
        self.pending = tolerance.map(|tolerance| Echo { frame: frame.to_vec(), tolerance });
    }

    /// What begins to arrive from now on comes later than an echo would.
    pub fn too_late(&mut self) {
        if self.in_doubt() {
            self.pending = None;
        }
    }

    /// The pending copy has come.
    pub fn heard(&mut self) -> Option<Notice> {
        let copy = self.pending.take()?;
        if self.in_doubt() {
            self.suspect = Some(copy.frame);
            return None;
        }
        self.learn()
    }

    /// A reply has come; `after_noise` if after stray bytes that could have been a damaged echo.
    pub fn answered(&mut self, after_noise: bool) -> Option<Notice> {
        if self.suspect.take().is_some() {
            return self.learn();
        }
        if self.pending.take().is_none() || after_noise {
            return None;
        }
        match self.adapter {
            Adapter::Declared => return Some(Notice::EchoMissing),
            Adapter::Learned => self.adapter = Adapter::Unknown,
            Adapter::Quiet | Adapter::Unknown => self.adapter = Adapter::Quiet,
        }
        None
    }

    /// The copy that was taken for an echo, now that nothing has followed it.
    pub fn take_suspect(&mut self) -> Option<Vec<u8>> {
        self.suspect.take()
    }

    fn in_doubt(&self) -> bool {
        self.ambiguous && self.adapter == Adapter::Unknown
    }

    fn learn(&mut self) -> Option<Notice> {
        matches!(self.adapter, Adapter::Quiet | Adapter::Unknown).then(|| {
            self.adapter = Adapter::Learned;
            Notice::EchoLearned
        })
    }
}
