//! The broad features of a wide plate, which a solution lacks or has wrong. docs/plates.md gives the method.
//!
//! The views say nothing of how a column's attenuation is shared out along z, unless it changes quickly across the
//! plate. But they do give the sum of each column. So the air loses its haze, and what a column then lacks of its
//! sum is spread between the surfaces.

mod column_sums;
mod correction;
mod levelling;

pub(crate) use levelling::Levels;
