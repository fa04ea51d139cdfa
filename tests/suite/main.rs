//! The real binaries, end to end, on volumes that the tests build themselves, with outside judges.

mod advice;
mod devices;
mod docs;
mod dosfstools;
mod edit;
mod exfat;
mod failures;
mod format;
mod harness;
mod json;
mod label;
mod library;
mod limits;
mod populate;
mod provisioning;
mod public_api;
mod read;
mod refusals;
mod relatives;
mod releases;
mod repair;
mod tables;
mod unharmed;
