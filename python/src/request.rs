//! Keywords that have been parsed, and the jobs that they can start.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use lamino_job::{Job, Result};
use pyo3::prelude::*;
use serde_json::json;

use crate::call::call;
use crate::frames::GivenScan;
use crate::reconstruction::{Reconstruction, Relay};
use crate::{raised, scan};

#[pyclass(frozen, module = "lamino._native")]
pub(crate) struct Request(pub(crate) lamino::Request);

#[pymethods]
impl Request {
    /// No flag can carry the `shifts` of the views.
    #[new]
    #[pyo3(signature = (words, shifts=None))]
    fn new(py: Python, words: Vec<OsString>, shifts: Option<Vec<[f64; 2]>>) -> PyResult<Self> {
        let mut request = py.detach(|| lamino::guarded(|| lamino::Request::parse(words))).map_err(raised)?;
        request.settings.preparing.shifts = shifts;
        Ok(Self(request))
    }

    #[staticmethod]
    fn for_series(py: Python, words: Vec<OsString>) -> PyResult<Self> {
        py.detach(|| lamino::guarded(|| lamino::Request::parse_series(words))).map(Self).map_err(raised)
    }

    #[getter]
    fn quiet(&self) -> bool {
        self.0.quiet
    }

    #[getter]
    fn keeps_checkpoints(&self) -> bool {
        self.0.settings.large.checkpoint.is_some()
    }

    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.0.warnings.clone()
    }

    /// `command` is what the record says was asked for.
    fn reconstruct(
        &self,
        listener: &Bound<PyAny>,
        scan: GivenScan,
        mask: Option<[usize; 3]>,
        command: Vec<String>,
    ) -> PyResult<Reconstruction> {
        let request = self.0.clone();
        call(listener, request.settings.machine.threads, move |link| {
            let relay = Relay::new(&link);
            let mut done = job(&request, &relay)?.with_command(command).run(scan.into_input(&link, mask))?;
            if request.outputs.is_some() {
                done.publish()?;
            }
            if let Some((folder, overwrite)) = &request.lone_layers {
                done.save_layers(folder, *overwrite)?;
            }
            Ok(Reconstruction::new(done, relay, request.settings.machine.threads))
        })
    }

    /// The rows of the table, as JSON.
    fn reconstruct_series(&self, listener: &Bound<PyAny>, command: Vec<String>) -> PyResult<String> {
        let request = self.0.clone();
        call(listener, request.settings.machine.threads, move |link| {
            let beamtime = request.beamtime.as_ref().expect("the request is for a series");
            let summary = job(&request, &Relay::new(&link))?.with_command(command).run_beamtime(beamtime)?;
            Ok(json!(summary.rows).to_string())
        })
    }

    /// The name of the sheet.
    fn sweep(
        &self,
        listener: &Bound<PyAny>,
        scan: GivenScan,
        mask: Option<[usize; 3]>,
    ) -> PyResult<OsString> {
        let request = self.0.clone();
        call(listener, request.settings.machine.threads, move |link| {
            let sweep = request.sweep.as_ref().expect("the request is for a sweep");
            Ok(job(&request, &Relay::new(&link))?.sweep(scan.into_input(&link, mask), sweep)?.into())
        })
    }

    /// The plan, as JSON.
    fn dry_run(
        &self,
        listener: &Bound<PyAny>,
        scan: GivenScan,
        mask: Option<[usize; 3]>,
    ) -> PyResult<String> {
        let request = self.0.clone();
        call(listener, request.settings.machine.threads, move |link| {
            let plan =
                job(&request, &Relay::new(&link))?.dry_run(scan.into_input(&link, mask), request.ranks)?;
            Ok(json!(plan).to_string())
        })
    }

    /// The fields of Python's `Alignment`, as JSON.
    fn align(&self, listener: &Bound<PyAny>, scan: GivenScan, mask: Option<[usize; 3]>) -> PyResult<String> {
        let request = self.0.clone();
        call(listener, request.settings.machine.threads, move |link| {
            let pose =
                job(&request, &Relay::new(&link))?.find_pose(scan.into_input(&link, mask), None, false)?;
            let found = pose.alignment;
            let fields = json!({
                "rotation_axis": found.decided_axis(),
                "rotation_axis_confidence": found.axis_confidence,
                "lamino_angle": found.decided_tilt(),
                "lamino_angle_confidence": found.tilt_confidence,
                "roll": pose.roll,
                "shifts": pose.shifts,
                "findings": pose.findings,
            });
            Ok(fields.to_string())
        })
    }

    /// What the headers of a scan say.
    fn describe(&self, listener: &Bound<PyAny>, path: PathBuf) -> PyResult<scan::Header> {
        let reading = self.0.settings.reading.clone();
        call(listener, None, move |link| scan::describe(&link, path, &reading))
    }

    /// Hands the listener every frame of a scan.
    fn read(&self, listener: &Bound<PyAny>, path: PathBuf) -> PyResult<()> {
        let reading = self.0.settings.reading.clone();
        call(listener, None, move |link| scan::read(&link, path, &reading))
    }
}

fn job(request: &lamino::Request, relay: &Arc<Relay>) -> Result<Job> {
    let job = Job::new(request.settings.clone())?;
    let job = job.with_observer(relay.clone()).protecting(request.config.clone());
    Ok(match &request.outputs {
        Some(outputs) => job.with_outputs(outputs.clone()),
        None => job,
    })
}
