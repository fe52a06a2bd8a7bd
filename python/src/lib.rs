//! `lamino._native`, which the Python code in python/lamino wraps. It is no public interface.
#![cfg(feature = "extension")]

mod call;
mod frames;
mod machine;
mod projector;
mod reconstruction;
mod request;
mod scan;

use std::ffi::OsString;
use std::path::PathBuf;

use lamino_job::Error;
use pyo3::exceptions::PyException;
use pyo3::prelude::*;

pyo3::create_exception!(_native, Failure, PyException, "Holds a message, and whether the input is at fault.");

fn raised(error: Error) -> PyErr {
    Failure::new_err((error.message().to_owned(), matches!(error, Error::Input(_))))
}

/// The long flags of a command, as JSON.
#[pyfunction]
fn flags(command: &str) -> String {
    lamino::flags(command).to_string()
}

#[pyfunction]
fn search_for_cuda_in(folders: Vec<PathBuf>) {
    lamino_compute_worker::search_also(folders);
}

#[pyfunction]
fn run_lamino(py: Python, words: Vec<OsString>) -> u8 {
    py.detach(|| lamino::run(words))
}

#[pyfunction]
fn run_memo_server(py: Python, words: Vec<OsString>) -> u8 {
    py.detach(|| memo_server::run(words))
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("Failure", module.py().get_type::<Failure>())?;
    module.add_class::<call::CurrentVolume>()?;
    module.add_class::<projector::Projector>()?;
    module.add_class::<reconstruction::Reconstruction>()?;
    module.add_class::<request::Request>()?;
    module.add_function(wrap_pyfunction!(flags, module)?)?;
    module.add_function(wrap_pyfunction!(search_for_cuda_in, module)?)?;
    module.add_function(wrap_pyfunction!(run_lamino, module)?)?;
    module.add_function(wrap_pyfunction!(run_memo_server, module)?)
}
