//! The report's section on the scan: a view, the flat, the geometry, and what each view was found to have.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use ndarray::Array2;

use super::charts::{self, Scale, short};
use crate::picture;
use crate::record::{Diagnosis, Origin, Record};

pub(super) fn section(record: &Record) -> String {
    let diagnosis = &record.diagnosis;
    let mut pictures = String::new();
    if let Some((number, view)) = &diagnosis.view {
        pictures += &captioned(&format!("View {number}, as line integrals"), view);
    }
    if let Some(flat) = &diagnosis.flat {
        pictures += &captioned("The flat less the dark, in counts", flat);
    }
    format!(
        "<div class='viewers'>{pictures}{}</div><div class='viewers'>{}</div>",
        geometry(record),
        by_view(diagnosis)
    )
}

fn captioned(caption: &str, values: &Array2<f32>) -> String {
    let grey = picture::extremes(values.iter().copied().collect());
    let pixels = Array2::from_shape_fn(values.dim(), |place| picture::shade(values[place], grey));
    let data = BASE64.encode(picture::encode(&pixels));
    let [black, white] = grey.map(|value| short(value.into()));
    format!(
        "<div class='picture'><p>{caption}: {black} to {white}</p>\
         <img alt='{caption}' src='data:image/png;base64,{data}'></div>"
    )
}

fn geometry(record: &Record) -> String {
    let pose = record.parameters.provenance.pose;
    let Diagnosis { fit, shifts, origins, .. } = &record.diagnosis;
    let largest = shifts.iter().flatten().flatten().map(|shift| shift.abs()).reduce(f64::max);
    let rows = [
        ("tilt", format!("{}°", pose.lamino_angle), origins.lamino_angle),
        ("axis", pose.rotation_axis.to_string(), origins.rotation_axis),
        ("roll", format!("{}°", pose.roll), origins.roll),
        ("motion", largest.map_or("none".into(), |size| format!("up to {} px", short(size))), origins.motion),
    ];
    let row = |(name, value, origin): (&str, String, Origin)| {
        let origin = match origin {
            Origin::Given => "given",
            Origin::Found => "found",
            Origin::Default => "default",
        };
        format!("<tr><th>{name}</th><td>{value} ({origin})</td></tr>")
    };
    let fit = fit.map_or("The fit to the views was not measured.".into(), |fit| {
        format!("The fit to the views is {fit}. About 1 is sound, and more is worse.")
    });
    format!("<div><table>{}</table><p>{fit}</p></div>", rows.map(row).concat())
}

fn by_view(diagnosis: &Diagnosis) -> String {
    let shifts =
        |side: usize| diagnosis.shifts.iter().flatten().map(|shift| shift[side]).enumerate().collect();
    let series: [(_, Vec<_>); 4] = [
        ("flux against the flats", diagnosis.flux.clone()),
        ("fit", diagnosis.fit_by_view.clone()),
        ("shift in rows", shifts(0)),
        ("shift in columns", shifts(1)),
    ];
    series
        .iter()
        .filter(|(_, values)| !values.is_empty())
        .map(|(title, values)| chart(title, values))
        .collect()
}

fn chart(title: &str, by_view: &[(usize, f64)]) -> String {
    let points: Vec<_> = by_view.iter().map(|&(view, value)| [view as f64, value]).collect();
    let [views, values] = [0, 1].map(|side| points.iter().map(|point| point[side]).collect::<Vec<_>>());
    charts::line(&Scale::around("view", &views, false), &Scale::around(title, &values, false), &points, false)
}
