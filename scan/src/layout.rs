//! What a file says of how to read an array: the order of its axes, and the scale of its numbers.

/// For the frames, the rows and the columns, the stored axis along which they run.
pub(crate) type AxisOrder = [usize; 3];

pub(crate) const PLAIN_ORDER: AxisOrder = [0, 1, 2];

const ROTATION_WORDS: [&str; 6] = ["theta", "rot", "rotation", "angle", "angles", "omega"];
const ROW_WORDS: [&str; 4] = ["y", "row", "rows", "vertical"];
const COLUMN_WORDS: [&str; 4] = ["x", "column", "columns", "horizontal"];

fn has_word(name: &str, words: &[&str]) -> bool {
    name.to_lowercase().split(|letter: char| !letter.is_alphabetic()).any(|word| words.contains(&word))
}

pub(crate) fn names_rotation(name: &str) -> bool {
    has_word(name, &ROTATION_WORDS)
}

pub(crate) fn names_side(name: &str) -> bool {
    !names_rotation(name) && (has_word(name, &ROW_WORDS) || has_word(name, &COLUMN_WORDS))
}

/// From a list in one text, such as `y:theta:x`.
pub(crate) fn axis_names(list: &str) -> Vec<String> {
    list.split([':', ',']).map(|name| name.trim().into()).collect()
}

/// The other two axes keep their order.
pub(crate) fn with_frames_along(axis: usize) -> AxisOrder {
    match axis {
        1 => [1, 0, 2],
        2 => [2, 0, 1],
        _ => PLAIN_ORDER,
    }
}

/// Names among which none is a rotation are those of a volume, or say nothing.
pub(crate) fn order_of(names: &[String]) -> AxisOrder {
    let Some(axis) = names.iter().position(|name| names_rotation(name)).filter(|_| names.len() == 3) else {
        return PLAIN_ORDER;
    };
    let [frames, first, second] = with_frames_along(axis);
    match has_word(&names[first], &COLUMN_WORDS) && has_word(&names[second], &ROW_WORDS) {
        true => [frames, second, first],
        false => [frames, first, second],
    }
}

/// A value is the stored number times the factor, plus the offset.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Scale {
    factor: f64,
    offset: f64,
}

impl Scale {
    /// Unless it changes nothing.
    pub(crate) fn new(factor: Option<f64>, offset: Option<f64>) -> Option<Self> {
        let factor = factor.filter(|factor| factor.is_normal()).unwrap_or(1.0);
        let offset = offset.filter(|offset| offset.is_finite()).unwrap_or(0.0);
        (factor != 1.0 || offset != 0.0).then_some(Self { factor, offset })
    }

    /// From an array's attributes, by the names of netCDF or of NeXus.
    pub(crate) fn in_attributes(number: impl Fn(&str) -> Option<f64>) -> Option<Self> {
        let first_of = |names: [&str; 2]| names.into_iter().find_map(&number);
        Self::new(first_of(["scale_factor", "scaling_factor"]), first_of(["add_offset", "offset"]))
    }

    pub(crate) fn of(self, stored: f64) -> f64 {
        stored * self.factor + self.offset
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_give_the_order() {
        for (names, order) in [
            ("theta:y:x", [0, 1, 2]),
            ("z:y:x", [0, 1, 2]),
            ("y:theta_white:x", [1, 0, 2]),
            ("vertical, angle, horizontal", [1, 0, 2]),
            ("x:y:theta", [2, 1, 0]),
            ("rotation_angle:detector_x:detector_y", [0, 2, 1]),
            ("y:theta", [0, 1, 2]),
        ] {
            assert_eq!(order_of(&axis_names(names)), order, "{names}");
        }
    }
}
