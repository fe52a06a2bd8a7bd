//! The Rust interface of release 0.1.0. A change that would break a program written against it does not
//! compile here. Lines may be added to these files, but never changed.

#![allow(dead_code, reason = "compiling is the test")]
#![allow(deprecated, reason = "a renamed item lives on as a deprecated alias")]
#![allow(clippy::type_complexity, clippy::extra_unused_lifetimes, reason = "signatures are spelled out")]

/// The type has these traits.
macro_rules! implements {
    ($type:ty: $($bound:path),+) => {{
        fn check<T: $($bound +)+>() {}
        check::<$type>();
    }};
}

macro_rules! shared_between_threads {
    ($($type:ty),+) => { $(implements!($type: Send, Sync);)+ };
}

/// The struct has these public fields, and may have more.
macro_rules! fields {
    ($type:ty { $($field:ident: $field_type:ty),* $(,)? }) => {
        $(let _: fn($type) -> $field_type = |value| value.$field;)*
    };
}

/// The struct or variant can be built from exactly these fields.
macro_rules! literal {
    ($($name:ident)::+ { $($field:ident: $field_type:ty),* $(,)? }) => {
        let _ = |$($field: $field_type),*| $($name)::+ { $($field),* };
    };
}

mod compute_worker;
mod coordinator;
mod fourier;
mod memo;
mod proto;
mod scan;
mod solver;
