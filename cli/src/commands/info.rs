//! `lamino info`.

use lamino_job::{Input, Result};
use serde_json::json;

use crate::arguments::Info;
use crate::terminal::{answer, warn};

pub(super) fn run(arguments: &Info) -> Result<()> {
    let scan = Input::from(&*arguments.input).open(&arguments.reading.clone())?;
    scan.notes().iter().for_each(warn);
    let [views, rows, columns] = scan.dim();
    let flats = scan.flats();
    let darks = scan.darks();
    let angles = scan.angles().inspect_err(|missing| warn(missing)).unwrap_or_default();
    let [least, most] = [f64::min, f64::max].map(|pick| angles.iter().copied().reduce(pick));
    if arguments.json {
        return answer(json!({
            "format": scan.format(), "views": views, "rows": rows, "columns": columns, "flats": flats, "darks": darks,
            "theta_min": least, "theta_max": most, "pixel_size_um": scan.pixel_size(),
        }));
    }
    let theta =
        least.zip(most).map_or("unknown".into(), |(least, most)| format!("{least:.3}° to {most:.3}°"));
    let pixel = scan.pixel_size().map_or("unknown".into(), |size| format!("{} µm", size as f32));
    answer(format_args!(
        "format   {}\nviews    {views}\nrows     {rows}\ncolumns  {columns}\nflats    {flats}\ndarks    {darks}\ntheta    {theta}\npixel    {pixel}",
        scan.format()
    ))
}
