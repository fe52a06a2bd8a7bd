//! A job's memoization: its memory nodes or its folder, and its account of what they saved.

mod account;
mod connect;
mod folder;
mod in_loop;
mod links;
mod side_files;

pub(crate) use folder::Series;
pub(crate) use in_loop::MemoSetup;
pub(crate) use links::MemoLinks;
