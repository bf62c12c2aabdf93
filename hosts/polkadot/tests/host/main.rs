//! The host through its public API, from Wasm guests. The conformance task imports real blocks.

mod crypto;
mod hashing;
mod http;
mod loading;
mod offchain;
mod script;
mod storage;
