//! exFAT, in every tool.

mod repair;
mod tools;
