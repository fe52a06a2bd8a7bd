//! ADMM for `½ |L u - d|² + α Σ |∇u|`.

mod conjugate_gradients;
mod exact;
mod fixed_step;
mod iterate;
mod linear_step;
mod local;
mod monitor;
mod preconditioner;
mod start;
mod state;
mod stopping;

pub(crate) use exact::solve_exact;
pub(crate) use local::solve_local;
pub(crate) use monitor::Watcher;
