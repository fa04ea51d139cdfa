//! The jobs behind the public API and behind the tools.
//!
//! Only the crates of this project use this module. Anything in it can change in any release.

mod advice;
#[cfg(feature = "cards")]
pub mod card;
pub mod check;
mod clock;
mod code;
pub mod diff;
pub mod edit;
pub mod extract;
mod failure;
pub mod format;
pub mod guards;
pub mod host;
mod kernel_table;
pub mod label;
#[cfg(feature = "layouts")]
pub mod layout;
pub mod open;
mod output;
pub mod reader;
pub mod rearrange;
#[cfg(feature = "recovery")]
pub mod recover;
pub mod resize;
mod supervisor;
pub mod text;
pub mod undo;

pub use advice::{Advice, Hint};
pub use clock::{Clock, random};
pub use code::Code;
pub(crate) use failure::Context;
pub use failure::{Cause, refusal};
pub use supervisor::{Answer, RepairQuestion, Risk, Supervisor};
