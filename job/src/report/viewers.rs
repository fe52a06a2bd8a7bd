//! The report's pictures of the volume: its slices and side views with their sliders, and its layers.

use maud::{Markup, html};
use rayon::prelude::*;

use super::charts::png;
use super::slices::ReportSlices;
use crate::picture::{self, CUT_AXES, scale_bar};
use crate::record::{Parameters, short, sides, unit_in_words};

/// Of the line of a surface.
const POINTS: usize = 24;

pub(super) fn viewers(slices: &ReportSlices, parameters: &Parameters) -> Markup {
    let [black, white] = slices.framing.grey_range.map(|value| short(value.into()));
    let along_z =
        slices.framing.sample.clone().zip(&slices.slices).map(|(z, bytes)| (z, bytes.clone())).collect();
    let [along_y, along_x] = slices
        .side_views
        .each_ref()
        .map(|side_views| side_views.par_iter().map(|(at, greys)| (*at, picture::encode(greys))).collect());
    html! {
        .viewers {
            @for (axis, pictures) in [along_z, along_y, along_x].into_iter().enumerate() {
                (viewer(slices, axis, pictures, parameters.voxel_size_um))
            }
        }
        p {
            "Drag a slider, or scroll over a picture. "
            "Black is " (black) " and white " (white) ", as " (unit_in_words(&parameters.unit)) "."
            @if slices.surfaces.is_some() { " The dashed lines in the side views are the surfaces." }
        }
    }
}

/// `pictures` has each one's place along the axis, and its PNG.
fn viewer(
    slices: &ReportSlices,
    axis: usize,
    pictures: Vec<(usize, Vec<u8>)>,
    voxel_size: Option<f64>,
) -> Markup {
    let [cut, down, across] = CUT_AXES[axis];
    let shown = slices.framing.cuts[axis];
    let position = pictures.iter().position(|(at, _)| *at == shown).unwrap_or_default();
    let [_, rows, columns] = sides(slices.volume.shape());
    html! {
        figure {
            figcaption {
                output { (cut) " = " (shown) } ": " (down) " down"
                @if axis > 0 { " from " (slices.framing.side_view.start) }
                ", " (across) " across"
            }
            input type="range" max=(pictures.len().saturating_sub(1)) value=(position) aria-label={ "slice along " (cut) };
            div {
                @for (at, bytes) in &pictures { (png(&format!("{cut} = {at}"), bytes, *at != shown)) }
                @if axis > 0 { @for (at, _) in &pictures { (surfaces(slices, axis, *at, *at != shown)) } }
            }
            (bar(if axis == 2 { rows } else { columns }, voxel_size))
        }
    }
}

/// For a picture that is so many voxels wide, and as wide as the bar's box.
fn bar(voxels: usize, voxel_size: Option<f64>) -> Markup {
    html! {
        @if let Some((length, words)) = voxel_size.map(|size| scale_bar(voxels, size)) {
            p.scale { span style=(format!("width:{:.2}%", 100.0 * length / voxels as f64)) {} (words) }
        }
    }
}

/// Over the side view at this y if `axis` is 1, and at this x if it is 2.
fn surfaces(slices: &ReportSlices, axis: usize, at: usize, hidden: bool) -> Markup {
    let Some(surfaces) = &slices.surfaces else { return Markup::default() };
    let len = sides(slices.volume.shape())[3 - axis];
    let shown = &slices.framing.side_view;
    let first = (slices.volume.slices().start + shown.start as isize) as f64;
    let line = |face: usize| {
        let point = |step: usize| {
            let along = len as f64 * step as f64 / POINTS as f64;
            let place = if axis == 1 { [at as f64, along - 0.5] } else { [along - 0.5, at as f64] };
            format!("{along:.1},{:.1}", surfaces.at(slices.volume.position(place))[face] - first + 0.5)
        };
        (0..=POINTS).map(point).collect::<Vec<_>>().join(" ")
    };
    html! {
        svg.surfaces viewBox={ "0 0 " (len) " " (shown.len()) } preserveAspectRatio="none" hidden[hidden] {
            @for face in 0..2 { polyline points=(line(face)) {} }
        }
    }
}

pub(super) fn layers(slices: &ReportSlices, parameters: &Parameters) -> Markup {
    let heights = parameters.layers.iter().flatten();
    html! {
        .viewers {
            @for (number, ([first, last], bytes)) in (1..).zip(heights.zip(&slices.layers)) {
                .picture {
                    p { "Layer " (number) ", at " (first) " to " (last) " from the middle surface" }
                    (png(&format!("Layer {number}"), bytes, false))
                    (bar(slices.volume.shape().x, parameters.voxel_size_um))
                }
            }
        }
    }
}
