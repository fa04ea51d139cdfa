//! All that depends on the operating system. `linux` and `portable` have the same functions.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(not(target_os = "linux"))]
mod portable;
pub(crate) mod positional;
pub(crate) mod sysfs;

#[cfg(target_os = "linux")]
pub(crate) use self::linux::*;
#[cfg(not(target_os = "linux"))]
pub(crate) use self::portable::*;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum OpenMode {
    Read,
    Write,
    /// On a block device this fails while the device is mounted or held, and it keeps others from mounting it.
    WriteExclusively,
}
