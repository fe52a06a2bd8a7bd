//! Several scans in one go, and a table that tells which of their volumes are good.

mod naming;
mod page;
mod row;
mod run;
mod setup;
mod summary;

pub use row::ScanRow;
pub use run::Beamtime;
pub use summary::Summary;
