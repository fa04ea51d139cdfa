//! The top floor: policy, written once. An operation asks a dialect what it can do, and never which one it is.

pub(crate) mod edit;
pub(crate) mod rearrange;
pub(crate) mod recover;
pub(crate) mod repair;
pub(crate) mod resize;
#[cfg(test)]
mod test_image;
pub(crate) mod volume;
