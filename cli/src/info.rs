//! `lamino info`.

use lamino_scan::Scan;
use serde_json::json;

use crate::arguments::Info;
use crate::failure::{Result, answer};
use crate::progress::warn;

pub(crate) fn run(arguments: &Info) -> Result<()> {
    let scan = Scan::open(&arguments.input)?;
    scan.notes().iter().for_each(warn);
    let ([views, rows, columns], flats, darks) = (scan.dim(), scan.flats(), scan.darks());
    let extreme = |pick: fn(f64, f64) -> f64| scan.angles().iter().copied().fold(f64::NAN, pick);
    let (least, most) = (extreme(f64::min), extreme(f64::max));
    if arguments.json {
        return answer(json!({
            "views": views, "rows": rows, "columns": columns, "flats": flats, "darks": darks,
            "theta_min": least, "theta_max": most,
        }));
    }
    answer(format_args!(
        "views    {views}\nrows     {rows}\ncolumns  {columns}\nflats    {flats}\ndarks    {darks}\ntheta    {least:.3}° to {most:.3}°"
    ))
}
