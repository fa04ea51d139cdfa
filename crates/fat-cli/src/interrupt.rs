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
    let register = |signal| {
        let _ = flag::register_conditional_shutdown(signal, exit_code.into(), EXITS_AT_ONCE.clone());
        let _ = flag::register(signal, IS_REQUESTED.clone());
    };
    register(SIGINT);
    register(SIGTERM);
    // nohup has SIGHUP ignored, so that the work goes on when the terminal closes.
    #[cfg(unix)]
    if is_known_not_ignored(signal_hook::consts::SIGHUP) {
        register(signal_hook::consts::SIGHUP);
    }
    // With a handler, a write past the file size limit is an error to report, not the end of the process.
    #[cfg(unix)]
    let _ = flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
}

/// Where the system does not tell, the signal is left as it is. See proc_pid_status(5).
#[cfg(unix)]
fn is_known_not_ignored(signal: i32) -> bool {
    let status = std::fs::read("/proc/self/status").unwrap_or_default();
    let status = String::from_utf8_lossy(&status);
    let mask = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    mask.is_some_and(|ignored| ignored & (1 << (signal - 1)) == 0)
}

/// Like [`stop_at_safe_points`], and for SIGQUIT too. It is for work that must be taken back before the tool ends.
pub(crate) fn stop_at_safe_points_even_on_quit() {
    stop_at_safe_points();
    #[cfg(unix)]
    if is_known_not_ignored(signal_hook::consts::SIGQUIT) {
        let _ = flag::register(signal_hook::consts::SIGQUIT, IS_REQUESTED.clone());
    }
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
