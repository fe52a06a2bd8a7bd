//! Whether a scan's beam is a cone, from its file and from what the user gives.

use crate::distances::Distances;
use crate::open::Reading;

/// A file's cone is taken as parallel if it moves no pixel by as much as this, at a tilt of 45°.
const NEGLIGIBLE: f64 = 0.25;

pub(crate) struct Beam {
    pub(crate) cone: Option<Distances>,
    /// At the sample, in micrometres.
    pub(crate) pixel_size: Option<f64>,
    pub(crate) note: Option<String>,
}

impl Beam {
    /// The file's `pixel_size` is at the sample, as its own distances have it. The detector has so many `columns`.
    pub(crate) fn new(
        recorded: Option<Distances>,
        pixel_size: Option<f64>,
        columns: usize,
        reading: &Reading,
    ) -> Result<Self, String> {
        let at_sample = reading.pixel_size.or(pixel_size);
        let parallel = |note| Ok(Self { cone: None, pixel_size: at_sample, note });
        let [to_origin, to_detector] = [reading.source_distance, reading.detector_distance];
        match (to_origin, to_detector, recorded) {
            _ if reading.is_beam_parallel => return parallel(None),
            (None, None, None) => return parallel(None),
            (Some(_), None, None) => {
                let note = "--source-distance is ignored without --detector-distance, so the beam is taken as parallel";
                return parallel(Some(note.into()));
            }
            (None, Some(_), None) => return Err("--detector-distance needs --source-distance too".into()),
            (None, None, Some(own)) => {
                let Some(size) = at_sample else {
                    let note = "the file's distances need --pixel-size, so the beam is taken as parallel";
                    return parallel((own.magnification() > 1.05).then(|| note.into()));
                };
                let matters = (columns as f64 / 2.0).powi(2) / own.in_pixels(size) > NEGLIGIBLE;
                return Ok(Self { cone: matters.then_some(own), pixel_size: at_sample, note: None });
            }
            _ => {}
        }
        let to_origin = to_origin.or(recorded.map(|own| own.to_origin));
        let to_detector = to_detector.or(recorded.map(|own| own.to_detector));
        let cone = Distances::new(to_origin, to_detector).ok_or(
            "the detector would lie between the source and the sample; \
             --source-distance and --detector-distance both count from the source",
        )?;
        let on_detector = pixel_size.map(|size| size * recorded.map_or(1.0, Distances::magnification));
        let on_detector = (reading.pixel_size.or(on_detector)).ok_or(
            "does not give its pixel size, which a cone beam needs; pass the detector's with --pixel-size",
        )?;
        Ok(Self { cone: Some(cone), pixel_size: Some(on_detector / cone.magnification()), note: None })
    }
}
