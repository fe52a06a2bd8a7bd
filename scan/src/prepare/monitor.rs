//! What a scan's file says about the light that each frame received.

use crate::acquisition::FieldValues;
use crate::scan::Scan;

/// A monitor's counts include the exposure, so they come first.
const FIELDS: [&str; 6] = [
    "/measurement/control/data",
    "/measurement/monitor/data",
    "/measurement/instrument/monitor/data",
    "/measurement/control/integral",
    "/measurement/instrument/detector/count_time",
    "/measurement/instrument/detector/exposure_time",
];

/// `-log` of the light in each of these views, against that in the flats or else in the first of them.
pub(super) fn recorded_losses(scan: &Scan, views: &[usize]) -> Option<Vec<f32>> {
    let mut losses = losses_in_fields(scan, views);
    if let Some(ratio) = scan.recorded().exposure_over_flats.filter(|_| scan.flats.is_some()) {
        losses.get_or_insert(vec![0.0; views.len()]).iter_mut().for_each(|loss| *loss -= ratio.ln() as f32);
    }
    losses
}

fn losses_in_fields(scan: &Scan, views: &[usize]) -> Option<Vec<f32>> {
    FIELDS.into_iter().find_map(|name| {
        let doses = match &scan.acquisition().fields().get(name)?.values {
            FieldValues::Integers(values) => values.iter().map(|&value| value as f64).collect(),
            FieldValues::Reals(values) => values.clone(),
            FieldValues::Texts(_) => return None,
        };
        let loss = |dose: f64| -dose.ln() as f32;
        // Only a list that is longer than the views has the flats too.
        let flats = scan
            .flats
            .as_ref()
            .filter(|flats| flats.stored_frames() == doses.len() && doses.len() > scan.dim()[0]);
        let of_flats = flats.and_then(|flats| flats.pick(doses.clone()));
        let of_views = scan.views.pick(doses)?;
        let reference = match of_flats {
            Some(doses) => doses.iter().copied().map(loss).sum::<f32>() / doses.len() as f32,
            None => loss(of_views[*views.first()?]),
        };
        let losses: Vec<_> = views.iter().map(|&view| loss(of_views[view]) - reference).collect();
        losses.iter().all(|loss| loss.is_finite()).then_some(losses)
    })
}
