//! The report's section on the scan: a view, the flat, the geometry, and what each view was found to have.

use lamino_estimate::LeftOutView;
use lamino_findings::AngleCorrection;
use maud::{Markup, html};
use ndarray::Array2;

use super::charts::{self, Scale};
use crate::picture;
use crate::record::{Diagnosis, Origin, Record, short};

pub(super) fn section(record: &Record) -> Markup {
    html! {
        .viewers {
            @if let Some((number, view)) = &record.diagnosis.view {
                (captioned(&format!("View {number}, as line integrals"), view))
            }
            @if let Some(mask) = &record.diagnosis.mask {
                .picture #mask { p { "Its pixels that are masked and filled in, in white" } (charts::image("The mask", mask, [0.0, 1.0])) }
            }
            @if let Some(flat) = &record.diagnosis.flat {
                (captioned("The flat less the dark, in counts", flat))
            }
            (geometry(record))
        }
        @if let Some(layout) = &record.diagnosis.mosaic { (super::mosaic::drawn(layout)) }
        @if let Some(left_out) = &record.diagnosis.left_out { (prediction(left_out)) }
        .viewers { (by_view(&record.diagnosis)) }
    }
}

fn captioned(caption: &str, values: &Array2<f32>) -> Markup {
    let grey = picture::extremes(values.iter().copied().collect());
    let [black, white] = grey.map(|value| short(value.into()));
    let image = charts::image(caption, values, grey);
    html! { .picture { p { (caption) ": " (black) " to " (white) } (image) } }
}

fn prediction(left_out: &LeftOutView) -> Markup {
    let [view, prediction] = left_out.pictures();
    let grey = picture::extremes(view.iter().copied().collect());
    let rest = &view - &prediction;
    let pictures = [
        (format!("The detail of view {}, binned and left out", left_out.number), view),
        ("Its prediction from the other views".into(), prediction),
        ("The difference, which is noise in a sound scan".into(), rest),
    ];
    html! {
        .viewers #prediction {
            @for (caption, values) in pictures { .picture { p { (caption) } (charts::image(&caption, &values, grey)) } }
        }
    }
}

fn geometry(record: &Record) -> Markup {
    let pose = record.parameters.provenance.pose;
    let Diagnosis { fit, shifts, origins, .. } = &record.diagnosis;
    let largest = shifts
        .iter()
        .flatten()
        .flatten()
        .map(|shift| shift.abs())
        .reduce(f64::max)
        .filter(|&size| size > 0.0);
    let remedies = record.findings.remedies;
    let angles = if remedies.angles == AngleCorrection::default() { "as listed" } else { "corrected" };
    let removes_zingers = record.parameters.scan.preparing.zinger_width().is_some();
    let either = |is_so: bool, [yes, no]: [&str; 2]| String::from(if is_so { yes } else { no });
    let rows = [
        ("tilt", format!("{}°", pose.lamino_angle), origins.lamino_angle),
        ("axis", pose.rotation_axis.to_string(), origins.rotation_axis),
        ("roll", format!("{}°", pose.roll), origins.roll),
        ("motion", largest.map_or("none".into(), |size| format!("up to {} px", short(size))), origins.motion),
        ("angles", angles.into(), origins.angles),
        ("half acquisition", either(remedies.is_half_acquisition, ["yes", "no"]), origins.half_acquisition),
        ("stripes", either(remedies.removes_stripes, ["removed", "left alone"]), origins.stripes),
        ("zingers", either(removes_zingers, ["removed", "left alone"]), origins.zingers),
    ];
    let word = |origin| match origin {
        Origin::Given => "given",
        Origin::Read => "read from the file",
        Origin::Found => "found",
        Origin::Default => "default",
    };
    let fit = fit.map_or("The fit to the views was not measured.".into(), |fit| {
        format!("The fit to the views is {fit}. About 1 is sound, and more is worse.")
    });
    html! {
        div {
            table {
                @for (name, value, origin) in rows {
                    tr { th { (name) } td { (value) " (" (word(origin)) ")" } }
                }
            }
            p { (fit) }
        }
    }
}

fn by_view(diagnosis: &Diagnosis) -> Markup {
    let shifts =
        |side: usize| diagnosis.shifts.iter().flatten().map(|shift| shift[side]).enumerate().collect();
    let series: [(_, Vec<_>); 4] = [
        ("flux against the flats", diagnosis.flux.clone()),
        ("fit", diagnosis.fit_by_view.clone()),
        ("shift in rows", shifts(0)),
        ("shift in columns", shifts(1)),
    ];
    html! { @for (title, values) in series { @if !values.is_empty() { (chart(title, &values)) } } }
}

fn chart(title: &str, by_view: &[(usize, f64)]) -> Markup {
    let points: Vec<_> = by_view.iter().map(|&(view, value)| [view as f64, value]).collect();
    let [views, values] = [0, 1].map(|side| points.iter().map(|point| point[side]).collect::<Vec<_>>());
    charts::line(&Scale::around("view", &views, false), &Scale::around(title, &values, false), &points, false)
}
