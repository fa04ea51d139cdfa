//! Stops long work when the observer asks for that.

use std::io;

use fat_core::Observer;

use crate::error::cancelled;

pub(crate) fn stop_if_cancelled(observer: &dyn Observer) -> io::Result<()> {
    if observer.is_cancelled() {
        return Err(cancelled());
    }
    Ok(())
}
