//! What a job records of itself. The fields are the JSON keys that docs/files.md lists.

mod diagnosis;
mod parameters;
mod statistics;

use lamino_findings::Findings;
use lamino_fourier::Shape;
use lamino_scan::FINDINGS;
use serde::Serialize;
use serde_json::Value;

pub use diagnosis::Diagnosis;
pub use lamino_findings::{Origin, Origins};
pub use parameters::{Parameters, Provenance, ScanSettings, Stamp};
pub(crate) use parameters::{unit_in_words, unit_of_values};
pub use statistics::{
    CacheStatistics, MemoStatistics, OffloadStatistics, ReuseStatistics, Reused, Seconds, Statistics,
};

#[derive(Clone, Debug)]
pub struct Record {
    /// Everything needed to repeat it. Every output holds these.
    pub parameters: Parameters,
    pub statistics: Statistics,
    pub diagnosis: Diagnosis,
    /// All that was found, in the form that a later run can be given.
    pub findings: Findings,
}

impl Record {
    /// All parts as one object, as `--stats` writes it. Its `iterations` are those of the statistics.
    pub fn to_json(&self) -> Value {
        let mut object = to_json(&self.parameters);
        for part in [to_json(&self.statistics), to_json(&self.diagnosis)] {
            if let (Some(object), Value::Object(part)) = (object.as_object_mut(), part) {
                object.extend(part);
            }
        }
        object[FINDINGS] = to_json(&self.findings);
        object
    }

    /// What a volume holds.
    pub(crate) fn for_volume(&self) -> Value {
        let mut object = to_json(&self.parameters);
        object["fit"] = to_json(&self.diagnosis.fit);
        object[FINDINGS] = to_json(&self.findings);
        object
    }
}

pub(crate) fn to_json(record: &impl Serialize) -> Value {
    serde_json::to_value(record).expect("the keys of a record are text")
}

pub(crate) fn sides(shape: Shape) -> [usize; 3] {
    [shape.z, shape.y, shape.x]
}

/// 0.92, and not the 0.9200000166893005 that widening gives.
pub(crate) fn shortest(number: f32) -> f64 {
    number.to_string().parse().unwrap_or(number.into())
}

/// Four digits at most.
pub(crate) fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e5).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}
