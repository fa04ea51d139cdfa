//! Ctrl-C and its kin. They end a tool at once, until it says that it has safe points to stop at.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

static IS_REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static EXITS_AT_ONCE: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| Arc::new(AtomicBool::new(true)));

/// A handler that cannot be installed leaves the signal's default, which is a kill, and every tool survives that.
pub(crate) fn install(exit_code: u8) {
    for signal in [SIGINT, SIGTERM] {
        let _ = flag::register_conditional_shutdown(signal, exit_code.into(), EXITS_AT_ONCE.clone());
        let _ = flag::register(signal, IS_REQUESTED.clone());
    }
    // With a handler, a write past the file size limit is an error to report, not the end of the process.
    #[cfg(unix)]
    let _ = flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
}

/// From now on, an interrupt only makes the [`Console`](crate::Console) report cancellation.
pub fn stop_at_safe_points() {
    EXITS_AT_ONCE.store(false, SeqCst);
}

pub(crate) fn is_requested() -> bool {
    IS_REQUESTED.load(SeqCst)
}

/// Runs something that blocks, such as a prompt, and must be interruptible.
pub(crate) fn while_waiting<T>(wait: impl FnOnce() -> T) -> T {
    let before = EXITS_AT_ONCE.swap(true, SeqCst);
    let result = wait();
    EXITS_AT_ONCE.store(before, SeqCst);
    result
}
