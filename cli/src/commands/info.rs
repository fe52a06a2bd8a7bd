//! `lamino info`.

use std::path::Path;

use lamino_job::{Input, Result};
use serde_json::json;

use super::several::{Answer, answer_for_each};
use crate::arguments::{Info, scans_named};
use crate::terminal::warn;

pub(super) fn run(arguments: &Info) -> Result<()> {
    let mut reading = arguments.reading.clone();
    reading.mosaic = false;
    let several = scans_named(&arguments.input, &arguments.more_inputs, &reading)?;
    answer_for_each(&arguments.input, several, |input| describe(arguments, input))
}

fn describe(arguments: &Info, input: &Path) -> Result<Answer> {
    let scan = Input::from(input).open(&arguments.reading)?;
    scan.notes().iter().for_each(warn);
    let [views, rows, columns] = scan.dim();
    let flats = scan.flats();
    let darks = scan.darks();
    let angles = scan.angles().inspect_err(|missing| warn(missing)).unwrap_or_default();
    let [least, most] = [f64::min, f64::max].map(|pick| angles.iter().copied().reduce(pick));
    if arguments.json {
        return Ok(Answer::Json(json!({
            "format": scan.format(), "views": views, "rows": rows, "columns": columns, "flats": flats, "darks": darks,
            "theta_min": least, "theta_max": most, "pixel_size_um": scan.pixel_size(),
        })));
    }
    let theta =
        least.zip(most).map_or("unknown".into(), |(least, most)| format!("{least:.3}° to {most:.3}°"));
    let pixel = scan.pixel_size().map_or("unknown".into(), |size| format!("{} µm", size as f32));
    Ok(Answer::Text(format!(
        "format   {}\nviews    {views}\nrows     {rows}\ncolumns  {columns}\nflats    {flats}\ndarks    {darks}\ntheta    {theta}\npixel    {pixel}",
        scan.format()
    )))
}
