//! What an NXdata group says of its arrays: which is the signal, where its rotation runs, and how it is scaled.

use super::names::split;
use crate::contents::VIEW_AXES;
use crate::error::{Error, Result};
use crate::hdf5::File;
use crate::layout::{PLAIN_ORDER, Scale, axis_names, names_rotation, names_side, with_frames_along};
use crate::source::Source;
use crate::stack::Stack;

pub(super) fn is_signal(file: &File, name: &str) -> bool {
    let (group, leaf) = split(name);
    file.group_text(group, "signal").is_some_and(|signal| signal == leaf)
}

/// A scanning microscope's monitor has the shape of the views.
pub(super) fn is_of_monitor(file: &File, name: &str) -> bool {
    let group = split(name).0;
    split(group).1 == "monitor"
        || file.group_text(group, "NX_class").is_some_and(|class| class == "NXmonitor")
}

/// The frames in the dataset `data`. The file has links of these `names`.
pub(super) fn frames(file: &File, names: &[String], data: &str) -> Result<Stack> {
    let dataset = file.require(data, "which should hold the frames")?;
    let [has_own_order, has_own_scale] = [dataset.axis_order() != PLAIN_ORDER, dataset.scale().is_some()];
    let mut frames = Stack::main(dataset, VIEW_AXES)?;
    if !is_signal(file, data) {
        return Ok(frames);
    }
    if !has_own_order {
        frames = frames.reordered(with_frames_along(axis_of_rotation(file, names, split(data).0)?))?;
    }
    Ok(if has_own_scale { frames } else { frames.scaled(scale(file, data)) })
}

fn axis_of_rotation(file: &File, names: &[String], group: &str) -> Result<usize> {
    let axes = file.group_text(group, "axes").map(|list| axis_names(&list)).unwrap_or_default();
    let mut rotations =
        names.iter().map(|name| split(name)).filter(|name| name.0 == group && names_rotation(name.1));
    let indexed =
        rotations.find_map(|(_, leaf)| match file.group_numbers(group, &format!("{leaf}_indices"))?[..] {
            [axis] => Some(axis as usize),
            _ => None,
        });
    match (indexed.or_else(|| axes.iter().position(|name| names_rotation(name))), axes.first()) {
        (Some(axis), _) => Ok(axis),
        (None, Some(first)) if names_side(first) => Err(Error::input(
            &file.path,
            format_args!(
                "{group}: the first of its axes is {first}, and it is not clear which is the rotation; \
                 give the group an attribute such as theta_indices"
            ),
        )),
        (None, _) => Ok(0),
    }
}

/// NXdata adds the offset first.
fn scale(file: &File, data: &str) -> Option<Scale> {
    let group = split(data).0;
    let field = |name: &str| {
        file.number(&format!("{data}_{name}")).or_else(|| file.number(&format!("{group}/{name}")))
    };
    let factor = field("scaling_factor");
    Scale::new(factor, field("offset").map(|offset| offset * factor.unwrap_or(1.0)))
}
