//! exFAT, in every tool.

mod other_writers;
mod repair;
mod tools;
