//! A paragraph that says how a volume was made, for a paper.

use lamino_findings::{AngleCorrection, Origin};

use crate::record::{Record, short, unit_in_words};
use crate::resolution;
use crate::settings::PhaseMethod;

pub(super) fn paragraph(record: &Record) -> String {
    let sentences = [
        Some(geometry(record)),
        corrections(record),
        Some(method(record)),
        Some(volume(record)),
        measured_resolution(record),
    ];
    sentences.into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn geometry(record: &Record) -> String {
    let parameters = &record.parameters;
    let beam = match parameters.cone_distances_mm {
        Some([sample, detector]) => format!(
            " in a cone beam, with the sample {} mm and the detector {} mm from the source,",
            short(sample),
            short(detector)
        ),
        None => String::new(),
    };
    let origin =
        if record.diagnosis.origins.lamino_angle == Origin::Found { ", as found from the views" } else { "" };
    format!(
        "The volume was reconstructed with {} from {} views, taken{beam} at a laminography angle of {}°{origin}.",
        parameters.provenance.stamp.software.replacen('l', "L", 1),
        parameters.views,
        short(parameters.provenance.pose.lamino_angle)
    )
}

fn corrections(record: &Record) -> Option<String> {
    let parameters = &record.parameters;
    let preparing = &parameters.scan.preparing;
    let remedies = record.findings.remedies;
    let roll = parameters.provenance.pose.roll;
    let steps = [
        record.diagnosis.flat.as_ref().map(|_| "flat-field correction".into()),
        preparing.zinger_width().map(|_| "removal of zingers".into()),
        remedies.removes_stripes.then(|| "removal of stripes".into()),
        parameters
            .detector_blur
            .map(|width| format!("deconvolution of a detector blur of {} pixels", short(width))),
        preparing.distortion.as_ref().map(|_| "correction of the lens distortion".into()),
        (preparing.retrieve_phase_method == PhaseMethod::Paganin).then(|| "Paganin's phase retrieval".into()),
        record.diagnosis.mosaic.as_ref().map(|layout| format!("stitching of {} scans", layout.windows.len())),
        (roll != 0.0).then(|| format!("correction of a detector roll of {}°", short(roll))),
        record.findings.shifts.as_ref().map(|_| "correction of the sample's motion".into()),
        (remedies.angles != AngleCorrection::default()).then(|| "correction of the listed angles".into()),
        (preparing.binning > 0).then(|| format!("binning by {}", 1 << preparing.binning)),
    ];
    let steps: Vec<String> = steps.into_iter().flatten().collect();
    let listed = match steps.split_last()? {
        (only, []) => only.clone(),
        (last, others) => format!("{} and {last}", others.join(", ")),
    };
    Some(format!("The views were prepared by {listed}."))
}

fn method(record: &Record) -> String {
    let parameters = &record.parameters;
    let Some(alpha) = parameters.alpha else {
        return format!(
            "The method was filtered back-projection with the {} filter.",
            parameters.fbp_filter.unwrap_or_default()
        );
    };
    let level = parameters.thickness.map_or(String::new(), |thickness| {
        format!(" The mean level rests on a thickness of the plate of {thickness:.1} voxels.")
    });
    format!(
        "The method was least squares with total variation (α = {}, weighted by {} along the axis), \
         solved by ADMM in {} iterations.{level}",
        short(alpha),
        short(parameters.z_weight.unwrap_or(1.0)),
        parameters.iterations
    )
}

fn volume(record: &Record) -> String {
    let parameters = &record.parameters;
    let [z, y, x] = parameters.provenance.shape;
    let size = parameters.voxel_size_um.map_or(String::new(), |size| format!(" of {} µm", short(size)));
    let unbent = if parameters.flatten {
        ", unbent along the axis between the fitted surfaces of the plate"
    } else {
        ""
    };
    format!(
        "The result has {z} × {y} × {x} voxels{size} and gives {}{unbent}.",
        unit_in_words(&parameters.unit)
    )
}

fn measured_resolution(record: &Record) -> Option<String> {
    let parameters = &record.parameters;
    Some(format!(
        "The resolution is {}, by the threshold of 0.143 on the Fourier correlation of filtered back-projections \
         of the even and the odd views, outside the cone that is not measured.",
        resolution::in_words(parameters.resolution.as_ref()?, parameters.voxel_size_um)
    ))
}
