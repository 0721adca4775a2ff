//! How a subcommand fails, and the exit status for each way.

use std::io;
use std::process::ExitCode;

use crate::text::Printable;
use crate::{document, service};

pub type Result<T = ()> = std::result::Result<T, Failure>;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    Failed(String),
    #[error("{0}")]
    Usage(String),
    #[error(transparent)]
    Config(#[from] document::Error),
    #[error(transparent)]
    Start(#[from] service::StartError),
    #[error("cannot write the output: {0}")]
    Output(io::Error),
}

impl Failure {
    pub fn report(self) -> ExitCode {
        let status = match &self {
            // Whoever read the output has seen enough, as `head` does.
            Self::Output(error) if error.kind() == io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
            // EX_CONFIG of sysexits.h, on which the unit does not restart.
            Self::Config(_) | Self::Start(service::StartError::Files(_)) => 78,
            Self::Failed(_) | Self::Start(_) | Self::Output(_) => 1,
            Self::Usage(_) => 2,
        };
        super::remark(format_args!("rtugate: {}", Printable(&self)));
        ExitCode::from(status)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Start(error.into())
    }
}
