//! The real core against simulated meters, in virtual time.
//!
//! Every test runs on a [`site::Site`], whose oracle checks all answers and all frames at the end,
//! whatever else the test asserts.

mod faults;
mod health;
mod meters;
mod oracle;
mod sharing;
mod simulation;
mod site;
