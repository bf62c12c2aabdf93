//! Linear memories, the images that they start from, and their reset.

pub(crate) mod archive;
mod custom;
pub(crate) mod data;
pub(crate) mod frozen;
pub(crate) mod image;
mod kept;
pub(crate) mod mirror;
mod ranges;
pub(crate) mod reusable;
pub(crate) mod view;
mod written;
